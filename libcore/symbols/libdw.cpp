#include "libcore/symbols/libdw.hpp"

#include <dlfcn.h>

namespace bulkhead::internal {

const libdw* libdw::get() {
  static void* const library = ::dlopen("libdw.so.1", RTLD_LAZY | RTLD_LOCAL);
  if (library == nullptr) return nullptr;
  static const libdw loaded{library};
  return loaded.is_whole_ ? &loaded : nullptr;
}

libdw::symbol libdw::find(const char* name) {
  void* const address = ::dlsym(library_, name);
  if (address == nullptr) is_whole_ = false;
  return {address};
}

}  // namespace bulkhead::internal
