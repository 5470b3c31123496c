#pragma once

#include <dlfcn.h>

namespace bulkhead::internal {

/// The base of a struct whose members are the functions of a library that is loaded at run time.
/// The library is never unloaded.
class shared_library {
 public:
  explicit shared_library(const char* file) : handle_{::dlopen(file, RTLD_LAZY | RTLD_LOCAL)} {}

  bool is_loaded() const { return handle_ != nullptr; }
  /// The first function that the library lacks, or null.
  const char* missing() const { return missing_; }

 protected:
  template <class Function>
  Function* find(const char* name) {
    void* const address = is_loaded() ? ::dlsym(handle_, name) : nullptr;
    if (address == nullptr && missing_ == nullptr) missing_ = name;
    return reinterpret_cast<Function*>(address);
  }

 private:
  void* handle_;
  const char* missing_ = nullptr;
};

}  // namespace bulkhead::internal

/// Declares such a member, with the name and the type that the library's header gives.
#define LIBRARY_FUNCTION(name) decltype(&::name) name = find<decltype(::name)>(#name)
