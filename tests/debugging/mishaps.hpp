#pragma once

#include <string>

namespace test {

/// Fails as `what` says. mishaps.cpp has the list, and is built with debug information.
std::string suffer(const std::string& what);

/// The line of mishaps.cpp on which `write_through` faults.
extern const unsigned line_of_the_fault;

}  // namespace test
