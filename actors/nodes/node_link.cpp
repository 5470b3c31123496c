#include "actors/nodes/node_link.hpp"

#include <filesystem>

#include "actors/nodes/policy.hpp"

namespace bulkhead::internal {

std::unique_ptr<node_stream> node_link::begin(std::string_view purpose, std::size_t largest_message,
                                              stream_hooks hooks) const {
  auto lane = wire_->open(purpose);
  if (!lane) return nullptr;
  return std::make_unique<node_stream>(wire_, std::move(lane), largest_message, std::move(hooks));
}

void node_link::distrust(const std::exception& violation) {
  lose(std::string{"it sent junk ("} + violation.what() +
           "); see that nothing else writes to its launcher's stdout",
       later(fenced_at, time_to_die));
}

void node_link::lose(const std::string& why, time_point quiet_at) {
  const bool is_first = why_lost_.with([&](std::string& reason) {
    if (is_lost_) return false;
    reason = why;
    quiet_at_ = quiet_at;
    is_lost_ = true;
    return true;
  });
  if (is_first) wire_->end();
}

failure node_link::verdict() const {
  if (is_dismissed_) return runtime_gone();
  return {.kind = failure_kind::node_lost,
          .message = "the node '" + name.str() +
                     "' was lost with it, so it may or may not have run: " + why_lost(),
          .detail = {{"node", name.str()}}};
}

std::size_t largest_message_for(const run_options& options, const detail::message_limits& limits) {
  // A failure brings the output that was captured.
  const auto kept = options.on_output ? 0 : std::min(options.max_output, own_limits.bytes / 4);
  return limits.bytes + 2 * kept + largest_link_frame;
}

}  // namespace bulkhead::internal
