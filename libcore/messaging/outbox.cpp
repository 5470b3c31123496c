#include "libcore/messaging/outbox.hpp"

#include "libcore/wire/messages.hpp"

namespace bulkhead::internal {
namespace {

/// How long a caller that has given up waits to hear whether its call began. Only an actor on
/// another machine needs more than an instant.
constexpr duration time_to_hear_back = std::chrono::milliseconds{250};

failure out_of_time(const open_call& call) {
  return {failure_kind::timeout,
          call.is_accepted || call.link
              ? "the actor did not answer in time; allow more time, or give the actor less to do"
              : "the actor's mailbox had no room in time; allow more time, or raise .mailbox"};
}

failure broken_link(const std::string& how) {
  return {.kind = failure_kind::runtime_error,
          .message = "the actor sent a bad frame: " + how,
          .began = true};
}

void count_down(std::map<actor_address, std::size_t>& counts, const actor_address& which) {
  if (const auto found = counts.find(which); --found->second == 0) counts.erase(found);
}

}  // namespace

stamp outbox::next_stamp() {
  return last_stamp_ = std::max(stamp_of(clock::now()), last_stamp_ + 1);
}

const std::shared_ptr<outbound_link>* outbox::link_for(const message_header& header,
                                                       std::size_t size) {
  if (header.purpose > purpose::call || header.wants_frames()) return nullptr;
  const auto found = usable_links_.find(header.target);
  const bool is_usable = found != usable_links_.end() && !unaccepted_.contains(header.target) &&
                         found->second->end.can_take(header.trace.size() + size);
  return is_usable ? &found->second : nullptr;
}

bool outbox::post(const std::shared_ptr<outbound_link>& link, const message_header& header,
                  std::string_view body, const call_ptr& call) {
  direct_record record{.call = call ? next_id_ : no_call,
                       .method = header.method,
                       .deadline = header.deadline,
                       .argument_size = static_cast<std::uint32_t>(body.size()),
                       .trace_size = static_cast<std::uint16_t>(header.trace.size()),
                       .follows_open_call = call && has_open_call_to(link->target)};
  if (!link->end.has_room_for(record)) return false;
  if (link->is_congested) link->is_congested = !link->end.is_half_empty();
  record.stamp = next_stamp();
  if (call) add_answers_due(*link, 1);
  const auto index = link->end.post(record, header.trace, body);
  if (!index) {
    if (call) add_answers_due(*link, -1);
    usable_links_.erase(actor_address{link->target});
    return false;
  }
  if (!call) return true;
  call->link = link;
  call->index = *index;
  if (link->open_calls++ == 0) busy_links_.push_back(link);
  enter(call);
  return true;
}

bool outbox::has_open_call_to(const actor_address& target) const {
  return routed_calls_.contains(target) ||
         std::ranges::any_of(busy_links_, [&](const auto& one) { return one->target == target; });
}

void outbox::route(message_header& header, std::string_view body, const call_ptr& call) {
  enter(call);
  if (call->purpose == purpose::call) ++routed_calls_[call->target];
  if (header.goes_into_mailbox()) ++unaccepted_[header.target];
  if (header.announced_size != 0) call->unsent_body = std::exchange(body, {});
  header.stamp = next_stamp();
  parts_.router.give(frame_kind::header, call->id, detail::encode(header, own_limits));
  parts_.router.lend(frame_kind::request, call->id, body);
}

call_id outbox::route(message_header& header, std::string_view body) {
  parts_.router.give(frame_kind::header, next_id_, detail::encode(header, own_limits));
  parts_.router.lend(frame_kind::request, next_id_, body);
  return next_id_++;
}

void outbox::enter(const call_ptr& call) {
  call->id = next_id_++;
  calls_.emplace(call->id, call);
  if (call->due != never) due_.emplace(call->due, call->id);
}

void outbox::set_due(open_call& call, time_point due) {
  if (call.due != never) due_.erase({call.due, call.id});
  call.due = due;
  if (due != never) due_.emplace(due, call.id);
}

void outbox::watch(open_call& call) {
  if (call.is_over || std::exchange(call.is_watched, true)) return;
  if (call.link) ++call.link->watched_calls;
}

void outbox::withdraw(open_call& call, failure why) {
  if (call.is_over || call.given_up) return;
  call.frames.clear();
  if (!call.link) {
    parts_.router.send(frame_kind::cancel, call.id);
  } else if (const auto earlier = call.link->end.withdraw(call.index); earlier != claim::moved) {
    why.began = earlier == claim::begun;
    if (earlier != claim::none) {
      // A claim does not last for as long as a reply can be kept.
      parts_.router.send(frame_kind::given_up, call.link->end.number, plain_body(call.id));
      ++call.link->abandoned_calls;
      add_answers_due(*call.link, 1);
    }
    return finish(call, std::move(why));
  }
  call.given_up = std::make_unique<failure>(std::move(why));
  set_due(call, clock::now() + time_to_hear_back);
}

void outbox::withdraw_all(const failure& why) {
  for (const auto& [id, call] : std::unordered_map{calls_}) withdraw(*call, why);
}

void outbox::fail_all(const failure& why) {
  while (!calls_.empty()) finish(*calls_.begin()->second, why);
  for (auto& [number, link] : std::exchange(links_, {})) parts_.closed_links.push_back(link);
  usable_links_.clear();
}

void outbox::expire(time_point now) {
  while (next_due() <= now) {
    const auto call = calls_.at(due_.begin()->second);
    call->given_up ? finish(*call, failure{}) : withdraw(*call, out_of_time(*call));
  }
}

void outbox::count_as_accepted(open_call& call) {
  if (std::exchange(call.is_accepted, true) || call.link || call.purpose > purpose::stop) return;
  count_down(unaccepted_, call.target);
}

void outbox::leave_link(open_call& call) {
  const auto link = std::exchange(call.link, nullptr);
  if (!link) return;
  if (call.is_watched) --link->watched_calls;
  if (--link->open_calls == 0) std::erase(busy_links_, link);
  add_answers_due(*link, -1);
}

/// The link's ring or socket publishes the new count, ahead of any answer that it concerns.
void outbox::add_answers_due(const outbound_link& link, std::ptrdiff_t change) {
  auto& due = parts_.router.header().answers_due(link.end.number);
  due.store(due.load(std::memory_order_relaxed) + static_cast<std::uint32_t>(change),
            std::memory_order_relaxed);
}

void outbox::finish(open_call& call, result<std::string> answer) {
  count_as_accepted(call);
  if (!call.link && call.purpose == purpose::call) count_down(routed_calls_, call.target);
  leave_link(call);
  set_due(call, never);
  // A send that was accepted has succeeded, however late.
  if (call.given_up && !(answer && call.purpose == purpose::send)) {
    call.given_up->began = answer ? true : answer.error().began;
    answer = std::move(*call.given_up);
  }
  call.answer = std::move(answer);
  call.is_over = true;
  if (call.on_news) parts_.news.push_back(std::exchange(call.on_news, nullptr));
  calls_.erase(call_id{call.id});
}

void outbox::on_accepted(open_call& call, stamp at) {
  if (!call.unsent_body.empty()) {
    if (call.given_up) return;
    return parts_.router.lend(frame_kind::piece, call.id, std::exchange(call.unsent_body, {}));
  }
  last_stamp_ = std::max(last_stamp_, call.accepted_at = at);
  count_as_accepted(call);
  if (call.purpose == purpose::send || call.purpose == purpose::stop) finish(call, std::string{});
}

void outbox::on_answer(frame& received, std::uint64_t via) {
  // What the actor has answered earlier may lie unread in a direct link.
  if (received.kind != frame_kind::accepted) read_replies();
  if (via != 0) return take_direct_answer(received, via);
  const auto found = calls_.find(received.call);
  if (found == calls_.end() || found->second->link) return;
  auto& call = *found->second;
  if (received.kind == frame_kind::accepted) {
    return on_accepted(call, from_plain_body<stamp>(received.body));
  }
  const bool is_down = call.purpose == purpose::watch && received.kind != frame_kind::error;
  if (is_down && call.method != nullptr) on_down_(call, received.body);
  if (received.kind == frame_kind::reply || received.kind == frame_kind::error) {
    return finish(call, take_answer(received, own_limits));
  }
  if (is_down || call.given_up) return;
  call.frames.push_back(std::move(received));
  if (call.on_news && call.frames.size() == 1) parts_.news.push_back(call.on_news);
}

void outbox::on_fence(std::uint64_t link) {
  read_replies();
  if (const auto found = links_.find(link); found != links_.end()) {
    --found->second->unmatched_fences;
  }
}

/// An actor can answer only the calls that were made on its own link.
void outbox::take_direct_answer(frame& received, std::uint64_t link) {
  const auto found = calls_.find(received.call);
  if (found == calls_.end() || !found->second->link || found->second->link->end.number != link) {
    const auto used = links_.find(link);
    if (used == links_.end() || used->second->abandoned_calls == 0) return;
    --used->second->abandoned_calls;
    return add_answers_due(*used->second, -1);
  }
  auto& call = *found->second;
  if (received.kind == frame_kind::reply) return finish(call, std::move(received.body));
  try {
    finish(call, believable_error(detail::decode<failure>(received.body, parts_.limits)));
  } catch (const detail::codec_error& error) {
    finish(call, broken_link(error.what()));
  }
}

bool outbox::read_replies() {
  bool has_read = false;
  // Backwards, because a link leaves the list with its last open call.
  for (auto left = busy_links_.size(); left > 0; --left) {
    has_read = read_replies(std::shared_ptr{busy_links_[left - 1]}) || has_read;
  }
  return has_read;
}

bool outbox::read_replies(const std::shared_ptr<outbound_link>& link) {
  // More than a ring can hold. An actor that keeps writing must not keep this thread for ever.
  constexpr std::size_t most_replies = direct_memory::capacity / sizeof(envelope);
  std::size_t count = 0;
  try {
    for (; count <= most_replies && link->open_calls > 0 && !link->is_fenced(); ++count) {
      auto* received = link->end.receive();
      if (received == nullptr) break;
      if (received->kind == frame_kind::fence) {
        ++link->unmatched_fences;
      } else {
        take_direct_answer(*received, link->end.number);
      }
    }
  } catch (const protocol_error& violation) {
    parts_.router.send(frame_kind::link_closed, link->end.number);
    close_link(link, {.for_others = broken_link(violation.what())});
    return true;
  }
  return count > 0;
}

void outbox::open_link(std::uint64_t number, const link_offer& offer, int file, unique_fd socket) {
  const std::shared_ptr<outbound_link> link{
      new outbound_link{{number, offer.allowance, file, std::move(socket)}, offer.target}};
  parts_.doorbells.add(link->end.socket());
  links_[number] = usable_links_[offer.target] = link;
}

bool outbox::on_link_closed(frame& received) {
  if (received.body.empty()) return false;
  const auto ending = detail::decode<link_ending>(received.body, own_limits);
  const auto found = links_.find(received.call);
  if (found == links_.end()) return true;
  const auto link = found->second;
  link->unmatched_fences = INT64_MIN;  // Nothing more comes through the router.
  read_replies(link);
  close_link(link, ending);
  return true;
}

void outbox::close_link(std::shared_ptr<outbound_link> link, const link_ending& ending) {
  for (const auto& [old_id, new_id] : ending.moved) {
    const auto found = calls_.find(old_id);
    if (found == calls_.end() || found->second->link != link) continue;
    const auto call = std::move(calls_.extract(found).mapped());
    const auto due = call->due;
    set_due(*call, never);
    count_as_accepted(*call);
    leave_link(*call);
    calls_.emplace(call->id = new_id, call);
    ++routed_calls_[call->target];
    set_due(*call, due);
    if (call->given_up) parts_.router.send(frame_kind::cancel, new_id);
  }
  std::map<call_id, call_ptr> left;
  for (auto at = calls_.begin(); at != calls_.end() && left.size() < link->open_calls; ++at) {
    if (at->second->link == link) left.insert(*at);
  }
  for (const auto& [id, call] : left) {
    finish(*call, id == ending.guilty ? ending.for_guilty : ending.for_others);
  }
  add_answers_due(*link, -static_cast<std::ptrdiff_t>(std::exchange(link->abandoned_calls, 0)));
  links_.erase(link->end.number);
  const auto usable = usable_links_.find(link->target);
  if (usable != usable_links_.end() && usable->second == link) usable_links_.erase(usable);
  parts_.closed_links.push_back(std::move(link));
}

void outbox::ask_for_rings() {
  for (const auto& link : busy_links_) {
    if (link->watched_calls > 0) link->end.ask_for_ring_on_reply();
  }
}

void outbox::add_words_to(watched_words& words) const {
  for (const auto& link : busy_links_) link->add_reply_word_to(words);
}

}  // namespace bulkhead::internal
