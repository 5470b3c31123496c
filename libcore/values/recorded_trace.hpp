#pragma once

#include <cstdint>
#include <string>
#include <tuple>
#include <vector>

#include <bulkhead/stack_trace.hpp>

#include "libcore/base/mutex.hpp"

namespace bulkhead::internal {

/// A backtrace as it travels. Nothing in it depends on where a process had its code loaded.
struct recorded_trace {
  static constexpr std::size_t most_calls = 128;
  static constexpr std::size_t most_modules = 24;
  static constexpr std::size_t longest_build_id = 64;
  static constexpr std::size_t longest_path = 4096;
  static constexpr std::uint8_t no_module = 0xff;

  struct module_name {
    /// In hexadecimal. Empty if it was linked without one.
    std::string build_id{};
    /// Only a hint: the file may be elsewhere on this machine, or another by now.
    std::string path{};

    static auto fields(auto& x) { return std::tie(x.build_id, x.path); }
  };

  struct call {
    std::uint8_t module = no_module;
    std::uint64_t offset = 0;

    static auto fields(auto& x) { return std::tie(x.module, x.offset); }
  };

  std::vector<module_name> modules{};
  std::vector<call> calls{};

  /// Whatever comes from another process has to pass this.
  bool is_well_formed() const {
    for (const auto& [build_id, path] : modules) {
      if (build_id.size() > longest_build_id || path.size() > longest_path ||
          build_id.find_first_not_of("0123456789abcdef") != std::string::npos) {
        return false;
      }
    }
    for (const auto& one : calls) {
      if (one.module != no_module && one.module >= modules.size()) return false;
    }
    return modules.size() <= most_modules && calls.size() <= most_calls;
  }
};

}  // namespace bulkhead::internal

namespace bulkhead::detail {

/// What a `stack_trace` holds.
struct trace_state {
  /// Empty unless `recorded` is well formed.
  static stack_trace make(internal::recorded_trace recorded) {
    stack_trace trace;
    if (recorded.calls.empty() || !recorded.is_well_formed()) return trace;
    trace.state_ = std::make_shared<trace_state>();
    trace.state_->recorded = std::move(recorded);
    return trace;
  }

  /// Null if it is empty.
  static trace_state* of(const stack_trace& trace) { return trace.state_.get(); }

  internal::recorded_trace recorded;
  /// Empty until somebody asks, and never changed after that.
  internal::guarded<std::vector<stack_trace::frame>> frames;
};

}  // namespace bulkhead::detail
