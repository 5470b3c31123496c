#include "actors/run/remote_run.hpp"

#include <map>

#include "actors/nodes/policy.hpp"

namespace bulkhead::internal {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t messages_per_pump = 8192;

void check_paths(const file_lists& files) {
  const auto check = [](const fs::path& path) {
    const auto plain = path.lexically_normal();
    if (!plain.empty() && plain.is_relative() && *plain.begin() != "..") return;
    throw std::runtime_error{"'" + path.string() +
                             "' is not a relative path within the working directory; start from a "
                             "folder that holds it"};
  };
  std::ranges::for_each(files.send, check);
  std::ranges::for_each(files.fetch, check);
}

command command_in(const queued_item& item) {
  detail::reader in{item.argument.bytes(), own_limits};
  return detail::codec<command>::read(in);
}

}  // namespace

remote_run::remote_run(runtime_core& core, const run_plan& plan, std::shared_ptr<node_link> agent,
                       waker wake)
    : core_{core},
      plan_{plan},
      agent_{std::move(agent)},
      wake_{std::move(wake)},
      width_{std::min(plan.options().per_node.value_or(agent_->facts.usual_width),
                      agent_->facts.slots)},
      limit_{width_} {}

std::size_t remote_run::largest_cap() const {
  const auto asked = plan_.asked_memory_up_to.value_or(0);
  return std::min({asked, own_limits.bytes, agent_->facts.memory_budget.value_or(asked)});
}

void remote_run::stop(const failure& reason, bool gently) {
  if (!stop_reason_) stop_reason_ = reason;
  if (!stream_) return;
  stream_->note(encode_note(stop_note{reason, gently ? core_.stop_signal.load() : SIGKILL}));
  give_up_after(gently ? plan_.options().kill_grace : duration{});
}

void remote_run::give_up_after(duration patience) {
  gives_up_at_ = std::min(gives_up_at_, later(later(clock::now(), patience), time_to_confirm));
  giving_up_ = core_.events().at(gives_up_at_, wake_);
}

bool remote_run::pump(event_batch& events, item_queue& queue, bool urgent) {
  bool has_more = false;
  const bool was_busy = held() > 0;
  if (!stream_ && !unsent_.empty() && !open()) close(std::nullopt, events, queue);
  try {
    for (std::size_t count = 0; stream_ && !has_more; ++count) {
      const bool was_cut = stream_->is_cut();
      has_more =
          count == messages_per_pump || (!urgent && events.unread > run_exchange::most_unread);
      if (has_more) break;
      if (auto* received = stream_->receive()) {
        accept(*received, events, queue);
      } else if (was_cut) {
        close(agent_->verdict(), events, queue);
      } else if (gives_up_at_ != never && clock::now() >= gives_up_at_) {
        close(stop_reason_, events, queue);
      } else {
        break;
      }
    }
  } catch (const std::exception& violation) {
    agent_->distrust(violation);
    close(agent_->verdict(), events, queue);
  }
  const auto held_before_sending = held();
  if (stream_ && !stop_reason_) send_items(events);
  if (has_said_no_more_ && held() == 0 && gives_up_at_ == never) give_up_after({});
  // The node will say no more about an item that could not be sent, or once it has none.
  has_more = has_more || held() < held_before_sending || (was_busy && held() == 0);
  agent_->load += held() - std::exchange(counted_load_, held());
  return has_more;
}

bool remote_run::open() {
  if (stop_reason_) return false;
  stream_ = agent_->begin(for_run, largest_message_for(plan_.options(), core_.limits()), {wake_});
  if (!stream_) return false;
  const auto& spec = *plan_.spec;
  auto options = spec.options();
  options.concurrency = width_;
  options.memory_up_to = plan_.asked_memory_up_to;
  directory_ = path_of_directory(spec.environment->directory.get());
  node_settings settings{.directory = directory_,
                         .hands_back_after = hands_back_after(agent_->round_trip),
                         .stop_signal = core_.stop_signal};
  if (spec.kind().has_files) {
    const auto first = command_in(unsent_.front());
    settings.needs_directory = first.send.empty() && !first.directory.is_absolute();
  }
  send_opening(*stream_, spec.opened.target, std::move(options), settings);
  return true;
}

void remote_run::send_items(event_batch& events) {
  while (!unsent_.empty()) {
    if (stream_->is_full()) stream_->flush();
    if (stream_->is_full()) return;
    auto& item = unsent_.front();
    try {
      if (plan_.spec->kind().has_files && !send_files_of(item)) continue;
      if (item.least_cap > 0) stream_->send(frame_kind::cap, sent_, plain_body(item.least_cap));
      stream_->send(frame_kind::request, sent_, item.argument.bytes());
      held_.emplace(sent_++, std::move(item));
    } catch (const std::exception& error) {
      sending_.reset();
      stream_->send(frame_kind::files_dropped);
      settle(std::move(item), {invalid_request("its files cannot be copied: " + explain(error))},
             events);
    }
    unsent_.pop_front();
  }
  if ((is_retiring_ || agent_->is_draining) && !std::exchange(has_said_no_more_, true)) {
    stream_->send(frame_kind::no_more);
  }
  stream_->flush();
}

bool remote_run::send_files_of(const queued_item& item) {
  if (!sending_) {
    const auto files = files_of(item.argument.bytes());
    check_paths(files);
    if (files.send.empty()) return true;
    sending_.emplace();
    for (const auto& path : files.send)
      sending_->add_tree(on_host(item, path), path.lexically_normal());
  }
  if (!sending_->send_some(*stream_, sent_)) return false;
  sending_.reset();
  return true;
}

fs::path remote_run::on_host(const queued_item& item, const fs::path& path) const {
  return directory_ / command_in(item).directory / path;
}

void remote_run::accept(frame& received, event_batch& events, item_queue& queue) {
  const detail::message_limits limits{largest_message_for(plan_.options(), core_.limits()),
                                      own_limits.depth};
  switch (received.kind) {
    case frame_kind::cost:
      next_cost_ = from_plain_body<call_cost>(received.body);
      return;
    case frame_kind::reply:
    case frame_kind::error:
      return accept_outcome(received.call, take_answer(received, limits), events);
    case frame_kind::event:
      return accept_event(detail::decode<side_event>(received.body, limits), events);
    case frame_kind::file:
      return accept_file(received.call, detail::decode<file_header>(received.body, limits));
    case frame_kind::piece:
      if (!fetching_) break;
      return fetching_->write(received.body);
    case frame_kind::cap: {
      const auto grown = from_plain_body<std::size_t>(received.body);
      auto& item = held_item(received.call);
      item.least_cap = std::max(item.least_cap, std::min(grown, largest_cap()));
      return;
    }
    case frame_kind::returned:
      queue.push_front(std::move(held_item(received.call)));
      held_.erase(received.call);
      limit_ = std::max<std::size_t>(held_.size(), 1);
      return;
    case frame_kind::ended: {
      auto why = detail::decode<std::optional<failure>>(received.body, limits);
      if (why) check_verdict(*why);
      if (!why && !has_said_no_more_ && !stop_reason_) break;
      if (!stop_reason_) refusal_ = std::move(why);
      return close(std::nullopt, events, queue);
    }
    default:
      break;
  }
  throw protocol_error{"a frame is out of place"};
}

queued_item& remote_run::held_item(call_id call) {
  const auto found = held_.find(call);
  if (found == held_.end()) throw protocol_error{"it spoke of an item that it does not hold"};
  return found->second;
}

void remote_run::accept_outcome(call_id call, result<std::string> reply, event_batch& events) {
  auto& item = held_item(call);
  if (reply && plan_.spec->kind().has_files && !files_of(item.argument.bytes()).fetch.empty()) {
    if (!fetching_ || fetching_for_ != call) throw protocol_error{"it left out a file"};
    if (auto problem = commit_files(*reply)) reply = std::move(*problem);
  }
  if (fetching_for_ == call) fetching_.reset();
  auto cost = std::exchange(next_cost_, {}).as_usage();
  cost.node = agent_->name;
  typical_wall_ += (cost.wall - typical_wall_) / (limit_ == width_ ? 2 : 8);
  // A progress sink that requests a stop expects no further item to start.
  const bool lockstep = plan_.options().on_progress && plan_.options().stop.stop_possible();
  limit_ = std::min(limit_ + 1,
                    lockstep ? width_ : depth_for(width_, typical_wall_, agent_->round_trip));
  agent_->has_served.store(true, std::memory_order_relaxed);
  settle(std::move(item), {std::move(reply), cost}, events);
  held_.erase(call);
  attempts_there_.erase(call);
}

void remote_run::accept_event(side_event event, event_batch& events) {
  if (std::holds_alternative<retry_question>(event)) throw protocol_error{"it asked a question"};
  std::visit(
      [&]<class Event>(Event& any) {
        if constexpr (requires { any.index; }) {
          const auto& item = held_item(any.index);
          if constexpr (std::same_as<Event, output_chunk>) {
            if (any.attempt > 1) attempts_there_[any.index] = any.attempt;
            any.attempt += item.attempts;
          } else if constexpr (std::same_as<Event, rerun_event>) {
            check_verdict(any.error);
            any.usage = call_cost::of(any.usage).as_usage();
            any.usage.node = agent_->name;
            attempts_there_[any.index] = any.usage.attempts + 1;
            any.usage.attempts += item.attempts;
            any.error.index = item.index;
          }
          any.index = item.index;
        }
      },
      event);
  events.add(std::move(event));
}

void remote_run::accept_file(call_id call, const file_header& header) {
  if (!plan_.spec->kind().has_files) throw protocol_error{"it sent a file that was not asked for"};
  if (!fetching_ || fetching_for_ != call) {
    const auto& item = held_item(call);
    auto places = files_of(item.argument.bytes()).fetch;
    for (auto& path : places) path = on_host(item, path);
    fetching_.emplace(std::move(places));
    fetching_for_ = call;
  }
  fetching_->begin(header);
}

std::optional<failure> remote_run::commit_files(std::string& reply) {
  const auto problem = fetching_->commit();
  if (!problem) return std::nullopt;
  return failure{.message = "it succeeded, but what it made could not be fetched: " + *problem,
                 .output = detail::decode<output>(reply, own_limits)};
}

void remote_run::settle(queued_item item, outcome<std::string> settlement,
                        event_batch& events) const {
  settlement.usage.attempts = item.attempts += settlement.usage.attempts;
  if (settlement || !may_run_items_again(plan_.options())) {
    core_.reports().count(settlement);
    return events.add(item.index, item.argument.bytes().size(), std::move(settlement));
  }
  const bool is_lost = settlement.error().kind == failure_kind::node_lost && agent_->is_lost();
  events.failed_attempts.push_back(
      {std::move(item), std::move(settlement), true, is_lost ? agent_->quiet_at() : time_point{}});
}

void remote_run::close(const std::optional<failure>& verdict, event_batch& events,
                       item_queue& queue) {
  std::map<std::uint64_t, queued_item> in_order;
  for (auto& [number, item] : std::exchange(held_, {})) in_order.emplace(number, std::move(item));
  item_queue back;
  for (auto& [number, item] : in_order) {
    if (verdict) {
      const auto cap =
          std::max(plan_.options().memory.value_or(0), std::min(item.least_cap, largest_cap()));
      const auto attempts = std::max<std::size_t>(attempts_there_[number], 1);
      settle(std::move(item),
             {*verdict, {.attempts = attempts, .cap_bytes = cap, .node = agent_->name}}, events);
    } else {
      back.push_back(std::move(item));
    }
  }
  std::ranges::move(unsent_, std::back_inserter(back));
  unsent_.clear();
  queue.insert(queue.begin(), std::move_iterator{back.begin()}, std::move_iterator{back.end()});
  stream_.reset();
  sending_.reset();
  fetching_.reset();
  giving_up_.reset();
  gives_up_at_ = never;
  attempts_there_.clear();
  sent_ = 0;
  is_retiring_ = has_said_no_more_ = false;
}

}  // namespace bulkhead::internal
