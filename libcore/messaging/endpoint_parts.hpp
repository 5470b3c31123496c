#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <vector>

#include "libcore/messaging/poller.hpp"
#include "libcore/wire/router_link.hpp"

namespace bulkhead::internal {

/// What an endpoint's outbox, inbox and wait graph share. The endpoint's mutex guards all of them.
struct endpoint_parts {
  router_link& router;
  const poller& doorbells;
  const detail::message_limits limits;
  /// What to call once the mutex is released, in this order.
  std::deque<std::function<void()>> news{};
  /// Links that have closed. They stay mapped for as long as a thread may be spinning on them.
  std::vector<std::shared_ptr<void>> closed_links{};
};

}  // namespace bulkhead::internal
