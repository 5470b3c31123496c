#pragma once

#include <string>
#include <vector>

// Makes one call into the C library fail, in whichever of this program's processes makes it.
namespace test {

const std::vector<std::string>& faultable_functions();

/// The `nth` call of `function` from now on fails, counted from 1.
void arm_fault(const std::string& function, int nth);

/// False if fewer calls were made.
bool disarm_fault();

/// Joins the countdown of the process that started this one.
void share_faults();

}  // namespace test
