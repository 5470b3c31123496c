#pragma once

#include <deque>
#include <memory>
#include <string>
#include <vector>

#include "actors/worker/handle.hpp"

namespace bulkhead::internal {

class run_client;

/// The host's side of one `context::map`: a run that belongs to the worker that asked for it.
class nested_run final : detail::item_source, detail::item_sink {
 public:
  /// `outer` are the terms of the call that the worker is serving.
  nested_run(const std::shared_ptr<worker_handle>& parent, const call_terms& outer,
             nested_request request);
  ~nested_run() override;

  /// True once it is over and its workers are gone.
  bool step();
  void cancel();
  nested_reply take_reply();

  /// Events for the sinks that the worker passed, and for its own caller where it passed none.
  std::vector<side_event> for_worker;
  std::vector<side_event> for_caller;

 private:
  std::optional<result<detail::payload>> next(const detail::message_limits& limits) override;
  bool exhausted() override { return taken_ == items_.size(); }
  std::optional<std::size_t> size() override { return items_.size(); }
  bool fail_fast() const override { return true; }
  std::optional<failure> take(std::size_t index, outcome<std::string>& item,
                              const detail::message_limits& limits) override;

  /// Each argument makes way for its result.
  std::vector<std::string> items_;
  std::size_t taken_ = 0;
  std::size_t reply_bytes_ = 0;
  std::optional<failure> refusal_;
  std::unique_ptr<run_client> client_;
};

}  // namespace bulkhead::internal
