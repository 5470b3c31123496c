#pragma once

#include <string>

#include <bulkhead/detail/codec.hpp>
#include <bulkhead/run_options.hpp>

// A run's options travel whole, from the caller to the spawner and the worker. Nothing here lists
// them, so a new one needs only its declaration.
namespace bulkhead::internal {

/// The defaults, but for the concurrency, whose default takes some system calls to find.
inline run_options no_options() { return {.concurrency = 1}; }

/// A copy that may outlive the call: each sink that is set becomes one that does nothing.
run_options without_sinks(run_options options);

bool has_sinks(const run_options& options);

/// A sink, or a predicate, that only says that the caller has one.
inline constexpr auto idle_sink = [](const auto&... /*event*/) { return true; };

}  // namespace bulkhead::internal

/// Sinks arrive as `without_sinks` leaves them, and the stop token stays behind.
template <>
struct bulkhead::detail::codec<bulkhead::run_options> {
  static std::string describe() { return "run_options"; }
  static void write(writer& out, const run_options& options);
  static run_options read(reader& in);
};
