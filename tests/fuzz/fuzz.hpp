#pragma once

#include <fuzzer/FuzzedDataProvider.h>

#include <cstddef>
#include <cstdint>
#include <cstdlib>

/// Each target defines this, and checks more than the absence of crashes where it can.
void fuzz(FuzzedDataProvider& input);

inline void require(bool holds) {
  if (!holds) std::abort();
}

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {  // NOLINT
  FuzzedDataProvider input{data, size};
  fuzz(input);
  return 0;
}
