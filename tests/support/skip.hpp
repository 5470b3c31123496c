#pragma once

#include <string>
#include <string_view>

#include <doctest/doctest.h>

namespace test {

/// The status of a program that has skipped all its tests, as ctest and automake know it.
inline constexpr int skipped_status = 77;
inline constexpr std::string_view skip_prefix = "skipped: ";

/// The running test leaves out some or all of its checks. Unless it fails, it counts as skipped and
/// not as passed. It goes on, so `return skip(...)` is the way to leave out the rest.
inline void skip(const std::string& reason) { MESSAGE(std::string{skip_prefix}, reason); }

}  // namespace test
