#pragma once

#include <cxxabi.h>

#include <cstdlib>
#include <memory>
#include <string>

namespace bulkhead::internal {

/// The name of a symbol or a type as the source has it, or else as it is.
inline std::string demangled(const char* name) {
  const std::unique_ptr<char, void (*)(void*)> plain{
      abi::__cxa_demangle(name, nullptr, nullptr, nullptr), std::free};
  return plain ? plain.get() : name;
}

}  // namespace bulkhead::internal
