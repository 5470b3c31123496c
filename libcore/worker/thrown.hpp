#pragma once

#include <string>

#include "libcore/wire/channel.hpp"

namespace bulkhead::internal {

/// Describes the exception that is being handled, and those nested in it.
std::string thrown_text();

/// If that exception is or holds a `bad_result_access`, leaves its failure for `failure::cause`.
void record_thrown_cause(channel_header& header);

/// A handler for this type catches nothing, but records where each exception that gets as far as
/// it was thrown. See throw_observer.cpp.
struct throw_observer {
  virtual ~throw_observer();
};

}  // namespace bulkhead::internal
