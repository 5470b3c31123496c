#pragma once

#include <string>

// Makes one call into the C library fail, in whichever of this program's processes makes it.
namespace test {

/// The `nth` call from now on fails, counted from 1; or only the `nth` of the function `only`.
void arm_fault(int nth, const char* only = "");

/// The function that failed; empty if fewer calls were made.
std::string disarm_fault();

/// Joins the countdown of the process that started this one.
void share_faults();

}  // namespace test
