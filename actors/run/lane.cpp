#include "actors/run/lane.hpp"

#include "libcore/overloaded.hpp"

namespace bulkhead::internal {
namespace {

constexpr duration work_at_hand = std::chrono::milliseconds{1};
constexpr std::size_t greatest_depth = 2048;
constexpr std::size_t news_per_pump = 2 * greatest_depth;
constexpr duration time_to_exit = std::chrono::seconds{1};

std::size_t weight_of(const side_event& event) {
  return sizeof(run_news) +
         std::visit(overloaded{[](const progress& step) { return step.phase.size(); },
                               [](const diagnostic& note) {
                                 return note.message.size() + (note.file ? note.file->size() : 0);
                               },
                               [](const output_chunk& chunk) { return chunk.bytes.size(); }},
                    event);
}

}  // namespace

void harvest::add(settled_item item) {
  // The window bounds the number of results. They weigh little here, since a worker that waits to
  // send one is using up its timeout.
  constexpr std::size_t discount = 64;
  if (item.settlement) {
    unread += item.settlement->size() / discount;
  } else {
    item.settlement.error().index = item.index;
    is_urgent = any_failed = true;
    any_timed_out = any_timed_out || item.settlement.error().kind == failure_kind::timeout;
  }
  news.emplace_back(std::move(item));
}

void harvest::add(side_event event) {
  is_urgent = true;
  unread += weight_of(event);
  news.emplace_back(std::move(event));
}

lane::lane(const std::shared_ptr<engine>& host, const std::shared_ptr<const worker_spec>& spec,
           const run_terms& terms, streams plan, waker wake, std::shared_ptr<connection> spare)
    : terms_{terms}, session_{host, spec, plan, std::move(spare)} {
  worker().set_waker(std::move(wake));
  session_.set_terms({.deadline = terms.deadline,
                      .timeout = terms.timeout.value_or(duration::max()),
                      .wants_progress = terms.wants_progress,
                      .wants_diagnostics = terms.wants_diagnostics,
                      .wants_usage = true});
}

void lane::launch(slot held, const any_actor& runner) {
  slot_ = held;
  session_.launch(std::move(held), runner);
  if (worker().spec().opened.single) worker().set_limit({terms_.deadline, terms_.timeout});
}

bool lane::has_room() const {
  return !worker().spec().opened.single && !worker().is_retired() && items_.size() < depth_ &&
         (items_.empty() || bytes_ < ring_capacity / 2) && worker().ending() == nullptr;
}

void lane::assign(queued_item item) {
  if (items_.empty()) front_began_ = clock::now();
  const auto argument = items_.emplace_back(std::move(item)).argument.bytes();
  bytes_ += argument.size();
  session_.request(argument);
  stirred_ = true;
}

void lane::retire() {
  if (!worker().is_retired()) worker().retire(time_to_exit);
}

void lane::pump(harvest& heard, std::deque<queued_item>& queue, bool urgent) {
  stirred_ = true;
  for (std::size_t count = 0; count < news_per_pump && !is_over(); ++count) {
    if (!urgent && heard.unread > run_exchange::most_unread) break;
    auto next = session_.next();
    if (auto* answer = std::get_if<reply_news>(&next)) {
      book(answer->reply.usage);
      settle_front(std::move(answer->reply), heard);
      if (terms_.wants_progress) front_began_ = clock::now();
    } else if (auto* event = std::get_if<side_event>(&next)) {
      if (items_.empty()) continue;
      std::visit([&](auto& any) { any.index = items_.front().index; }, *event);
      if (auto* step = std::get_if<progress>(event)) step->elapsed = clock::now() - front_began_;
      heard.add(std::move(*event));
    } else if (auto* last = std::get_if<end_news>(&next)) {
      on_end(std::move(*last), heard, queue);
    } else if (next.index() == 0) {
      stirred_ = !session_.doze();
      break;
    }
  }
  update_limit();
}

void lane::settle_front(outcome<std::string> settlement, harvest& heard) {
  const auto bytes = items_.front().argument.bytes().size();
  worker().host().count(settlement);
  heard.add(settled_item{items_.front().index, bytes, std::move(settlement)});
  bytes_ -= bytes;
  items_.pop_front();
}

void lane::on_end(end_news last, harvest& heard, std::deque<queued_item>& queue) {
  if (last.hopeless && !last.settlement) heard.hopeless = last.settlement.error();
  // A worker that served nothing takes its first item with it, so that starts are not repeated
  // without end.
  const bool served_nothing = session_.answered() == 0 && !was_crowded_out();
  const auto blamed = std::max<std::size_t>(last.begun, served_nothing ? 1 : 0);
  if (!worker().spec().opened.single) last.settlement.usage = share_of(last.settlement.usage);
  for (auto left = std::min(blamed, items_.size()); left > 0; --left) {
    settle_front(left > 1 ? outcome{last.settlement} : std::move(last.settlement), heard);
  }
  queue.insert(queue.begin(), std::move_iterator{items_.begin()}, std::move_iterator{items_.end()});
  items_.clear();
}

/// What the item that a warm worker died on cost, given the cost of the worker's whole life.
usage lane::share_of(usage whole) const {
  const auto less = [](duration total, duration earlier) {
    return std::max(total - earlier, duration{});
  };
  whole.wall = std::min(less(whole.wall, spent_.wall), clock::now() - front_began_);
  whole.cpu = less(whole.cpu, spent_.cpu);
  whole.system_cpu = less(whole.system_cpu, spent_.system_cpu);
  return whole;
}

void lane::book(usage& claimed) {
  // The worker is not trusted, and sums of nonsense must not overflow.
  constexpr duration credible = std::chrono::hours{24 * 365};
  for (const auto part : {&usage::wall, &usage::cpu, &usage::system_cpu}) {
    claimed.*part = std::clamp(claimed.*part, duration{}, credible);
    spent_.*part = std::min(spent_.*part + claimed.*part, credible);
  }
  // Output can be told apart only one item at a time, and a progress sink that requests a stop
  // expects no further item to start.
  if (terms_.capture_output || terms_.wants_progress) return;
  typical_wall_ += (std::min(claimed.wall, work_at_hand * 8) - typical_wall_) / 8;
  const auto fitting = static_cast<std::size_t>(work_at_hand / (typical_wall_ + duration{1}));
  depth_ = std::clamp<std::size_t>(std::min(fitting, depth_ + 1), 1, greatest_depth);
}

void lane::update_limit() {
  if (worker().spec().opened.single || is_over()) return;
  if (!terms_.timeout && terms_.deadline == never) return;
  worker().set_limit(
      {terms_.deadline, terms_.timeout, session_.answered() + 1, session_.requested()});
}

}  // namespace bulkhead::internal
