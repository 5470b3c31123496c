#pragma once

#include <chrono>
#include <memory>
#include <string_view>

#include <bulkhead/detail/entry.hpp>
#include <bulkhead/detail/run_io.hpp>
#include <bulkhead/run_options.hpp>

namespace bulkhead::detail {

/// The worker's end of a call, as the user's code reaches it.
class port {
 public:
  port(const port&) = delete;
  port& operator=(const port&) = delete;

  virtual const message_limits& limits() const = 0;
  virtual std::chrono::steady_clock::time_point deadline() const = 0;
  virtual bool stop_requested() const = 0;
  virtual const nlohmann::json& trace() const = 0;

  /// Ends the worker if it is past its cap, where only sampling would notice otherwise.
  virtual void enforce_cap() = 0;
  virtual void reply(std::string_view value) = 0;
  virtual void fail(failure error) = 0;
  virtual bool row(std::string_view value) = 0;
  virtual void report(progress event) = 0;
  virtual void report(diagnostic event) = 0;
  virtual result<void> map(const std::shared_ptr<entry>& task, const run_options& options,
                           item_source& source, item_sink& sink) = 0;

 protected:
  port() = default;
  ~port() = default;
};

}  // namespace bulkhead::detail
