#include "libcore/messaging/dispatch.hpp"

#include "libcore/decisions/verdict.hpp"
#include "libcore/messaging/sink_scope.hpp"
#include "libcore/wire/messages.hpp"

namespace bulkhead::internal {
namespace {

std::optional<failure> reason_to_give_up(const call_options& options, time_point due) {
  if (options.stop.stop_requested()) return cancelled();
  if (due != never && clock::now() >= due) return deadline_passed();
  return std::nullopt;
}

std::optional<failure> encode_trace(const nlohmann::json& trace,
                                    const detail::message_limits& limits, std::string& into) {
  try {
    if (!trace.is_null()) into = detail::encode(trace, limits);
    return std::nullopt;
  } catch (const detail::codec_error& error) {
    return invalid_request(std::string{"the trace cannot be sent: "} + error.what());
  }
}

std::optional<failure> prepare(message_dispatch& out, const detail::outgoing_message& message) {
  if (auto problem = find_sender(message.to, out.from)) return problem;
  if (auto mistake = check_method(message.method, message.to)) return mistake;
  const auto& options = message.options;
  const auto& limits = out.from.through->plan().limits;
  const auto* served = out.from.scope != nullptr ? out.from.scope->call : nullptr;
  auto& header = out.header;
  header.target = message.to;
  header.method = message.method->key;
  out.due = std::min(options.deadline, options.timeout ? after(*options.timeout) : never);
  if (header.purpose == purpose::call) {
    if (served != nullptr) out.due = std::min(out.due, served->deadline());
    header.deadline = out.due;
    header.wants_progress = options.on_progress != nullptr;
    header.wants_diagnostics = options.on_diagnostic != nullptr;
  }
  const auto& trace =
      options.trace.is_null() && served != nullptr ? served->trace() : options.trace;
  if (auto mistake = encode_trace(trace, limits, header.trace)) return mistake;
  auto argument = message.argument.next(limits);
  if (!*argument) return std::move(argument->error());
  out.body = std::move(**argument);
  if (auto problem = out.from.commit_state()) return problem;
  return reason_to_give_up(options, out.due);
}

}  // namespace

std::optional<failure> check_method(const detail::method_entry* method,
                                    const actor_address& actor) {
  if (method == nullptr) {
    return invalid_request(
        "the member function is not a declared method; declare it at namespace scope, as in "
        "const bulkhead::method add{counting, \"add\", &counter::add}");
  }
  if (method->owner->key == actor.behaviour) return std::nullopt;
  return invalid_request("'" + method->name + "' is a method of the behaviour '" +
                         method->owner->name +
                         "', but the actor has another behaviour; declare it for that one too");
}

message_dispatch::message_dispatch(const detail::outgoing_message& message, purpose what)
    : method{message.method}, header{.purpose = what} {
  problem = prepare(*this, message);
  if (problem) problem->began = false;
}

call_ptr message_dispatch::new_call() const {
  auto call = std::make_shared<open_call>();
  call->purpose = header.purpose;
  call->target = header.target;
  call->method = method;
  call->due = due;
  return call;
}

void message_dispatch::wait_for_room() {
  constexpr std::size_t largest_sent_ahead = std::size_t{32} << 10U;
  header.may_wait = true;
  if (body.bytes().size() > largest_sent_ahead) header.announced_size = body.bytes().size();
}

stop_watch::stop_watch(const std::stop_token& stop, std::shared_ptr<endpoint> through,
                       call_ptr call) {
  on_stop_.emplace(stop, [through = std::move(through), call = std::move(call)] {
    // The call's end may destroy this function.
    const auto kept = std::pair{through, call};
    kept.first->withdraw(*kept.second, cancelled());
  });
}

frame_sinks::frame_sinks(const call_options& options, const detail::row_sink& rows)
    : options_{options}, rows_{rows}, began_{options.on_progress ? clock::now() : time_point{}} {}

std::optional<failure> frame_sinks::consume(std::vector<frame>& frames, endpoint& through,
                                            const open_call& call, time_point due) {
  if (frames.empty()) return std::nullopt;
  const sink_scope holding_back{through, call};
  std::uint64_t bytes = 0;
  for (auto& one : std::exchange(frames, {})) {
    bytes += weight_of_row(one.body);
    auto problem = reason_to_give_up(options_, due);
    if (!problem && is_wanted && !is_wanted()) problem = cancelled();
    if (!problem) problem = consume(one, through.plan().limits);
    if (!problem) continue;
    problem->began = true;
    return problem;
  }
  through.give_credit(call, bytes);
  return std::nullopt;
}

std::optional<failure> frame_sinks::consume(frame& one, const detail::message_limits& limits) {
  if (one.kind == frame_kind::row) return rows_ ? rows_(one.body, limits) : std::nullopt;
  side_event event;
  try {
    event = detail::decode<side_event>(one.body, limits);
  } catch (const detail::codec_error& error) {
    return detail::unreadable_reply(error);
  }
  if (auto* step = std::get_if<progress>(&event)) step->elapsed = clock::now() - began_;
  dispatch(event, options_);
  return std::nullopt;
}

result<std::string> ask_router(endpoint& through, purpose what, const actor_address& target,
                               std::string_view body, std::string_view method,
                               const std::stop_token& stop) {
  const auto call = std::make_shared<open_call>(open_call{.purpose = what, .target = target});
  message_header header{.purpose = what, .target = target};
  through.begin(call, header, body, true);
  const stop_watch watching{stop, through.shared_from_this(), call};
  through.await(call, never, method);
  return std::move(call->answer);
}

}  // namespace bulkhead::internal
