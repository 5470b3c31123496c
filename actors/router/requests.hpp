#pragma once

#include "actors/router/state.hpp"

// A request's way through a router: to its callee, and back to its caller.
namespace bulkhead::internal {

/// Acts on a new request, or on one that has to find its place again.
void route_request(routing_state& state, const request_ptr& request);

/// Sends the request on to a worker or another router. Unless `is_answered`, no answer will come.
void pass_request(routing_state& state, const request_ptr& request, party& to,
                  bool is_answered = true);
/// The party that it was passed to will not answer it.
void take_back(routed_request& request);
/// For an agent that has no worker for it.
void relay_to_host(routing_state& state, const request_ptr& request);

/// Tells the caller that the request is in the mailbox. That is all that a send's caller hears.
void acknowledge(routing_state& state, routed_request& request, stamp at);
/// These end the request, and take it out of every table. `request` may be an entry of one.
void answer_request(routing_state& state, request_ptr request, frame_kind kind,
                    std::string body = {});
void fail_request(routing_state& state, request_ptr request, const failure& why);
void forget_request(request_ptr request);

/// The caller has given up. It is told whether the request had begun.
void cancel_request(routing_state& state, request_ptr request);
/// The caller is gone, and will hear nothing more.
void abandon_requests(routing_state& state, party& gone);

/// For the event hook, on whichever machine this is.
void report_unanswered(routing_state& state, unanswered_failure what);

}  // namespace bulkhead::internal
