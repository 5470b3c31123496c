#pragma once

#include <optional>

#include <bulkhead/failure.hpp>

#include "libcore/wire/control.hpp"

namespace bulkhead::internal {

/// Everything known about how a worker ended.
struct evidence {
  /// Why Bulkhead stopped it, if that stop is what ended it.
  std::optional<failure> decided{};
  run_options options = no_options();
  exit_report report{};
  /// What the worker itself said before it gave up. Not trusted beyond its text.
  std::optional<failure> last_words{};
  /// It got through its set-up.
  bool born = true;
  /// It finished its work: a whole result, an orderly shutdown, or a command's exit code 0.
  bool complete = false;
  bool is_command = false;
};

/// The verdict on a worker, or nothing if all went well.
std::optional<failure> judge(const evidence& facts);

failure cancelled(std::string why = "a stop was requested");
failure deadline_passed();
failure timed_out(duration limit);
failure invalid_request(std::string why);
failure runtime_gone();
failure budget_is_taken(std::size_t cap, std::size_t budget, duration waited);

}  // namespace bulkhead::internal
