#include "actors/worker/session.hpp"

#include "libcore/decisions/verdict.hpp"

namespace bulkhead::internal {
namespace {

/// Bounds one call of `next`, so that a flood of frames cannot keep an actor from its mailbox.
constexpr int reads_per_call = 64;

}  // namespace

worker_session::worker_session(const std::shared_ptr<runtime_core>& core,
                               std::shared_ptr<const worker_spec> spec, streams plan,
                               std::shared_ptr<worker_channel> spare)
    : handle_{std::make_shared<worker_handle>(
          core, std::move(spec), spare ? std::move(spare) : worker_channel::open(core->events()))},
      plan_{plan},
      end_{*handle_->channel_of_worker(), std::max(core->limits().bytes, sizeof(call_cost))} {
  handle_->channel_of_worker()->on_wakeup_call(
      {handle_->as_waker(), [weak = std::weak_ptr{handle_}](unique_fd socket) {
         if (const auto handle = weak.lock()) handle->join_router(std::move(socket));
       }});
  const auto& chosen = handle_->spec();
  if (kind_.captures_output(chosen.options(), plan)) capture_.emplace(handle_, files_);
  end_.lend(frame_kind::open, no_call, chosen.opening_frame);
}

worker_session::~worker_session() {
  if (concluded_ || !handle_->actor) return;
  abandon();
  if (!handle_->is_retired()) handle_->stop(cancelled("its owner ended"), false);
}

void worker_session::abandon() {
  handle_->set_waker(nullptr);
  handle_->abandon();
  end_.discard_backlog();
  nested_.reset();
}

void worker_session::launch(slot held, const any_actor& owner) {
  end_.flush();  // The worker then never has to wait for its first frames.
  handle_->actor = handle_->core().actors().spawn<worker_actor>(handle_, std::move(files_), plan_,
                                                                std::move(held), owner);
  actor_of<worker_actor>{handle_->actor}.tell(&worker_actor::on_launch);
}

void worker_session::set_header(const call_header& header) {
  if (!calls_.is_new(header)) return;
  end_.give(frame_kind::header, no_call, detail::encode(header, own_limits));
  calls_.set_header(header);
}

void worker_session::follow_streams() {
  const auto& environment = handle_->spec().environment;
  if (!environment || capture_) return;
  if (!followed_) followed_.emplace(*environment);
  followed_->update(*handle_->channel_of_worker(), end_);
}

void worker_session::request(std::string_view argument) {
  if (!calls_.any()) handle_->set_busy(true);
  const auto call = calls_.open();
  if (!violation_) kind_.send(argument, call, *handle_, files_, end_);
}

std::shared_ptr<worker_channel> worker_session::recycle_channel() {
  // What an earlier item left in it must not reach a confined one.
  const auto& opened = handle_->spec().opened;
  const bool is_clean =
      opened.single && !opened.options.confine && !violation_ && !handle_->ending()->verdict;
  return is_clean && handle_->channel_of_worker()->reset() ? handle_->channel_of_worker() : nullptr;
}

void worker_session::hold_back() {
  if (std::exchange(held_back_, true)) return;
  handle_->hold_back([&header = handle_->shared().header(),
                      is_pipe_full = capture_ ? capture_->fullness_probe() : nullptr] {
    return header.worker_writing.is_asleep() || header.worker_reading.is_asleep() ||
           (is_pipe_full && is_pipe_full());
  });
}

session_event worker_session::next() {
  if (std::exchange(held_back_, false)) handle_->release();
  if (ready_.empty() && !concluded_) {
    handle_->take_wake();
    // Looked at first: whatever an ended worker wrote is then sure to be read below.
    const auto* ending = handle_->ending();
    if (nested_ &&
        nested_->step(ending == nullptr && !violation_ && !handle_->is_stopped(), ready_))
      nested_.reset();
    if (capture_) read_output(false);
    if (ready_.empty()) {
      auto received = read_frames();
      if (received.index() != 0) return received;
    }
    if (ready_.empty() && ending != nullptr && !has_dependants() && !has_more()) conclude(*ending);
  }
  if (ready_.empty()) return {};
  auto first = std::move(ready_.front());
  ready_.pop_front();
  is_over_ = std::holds_alternative<end_event>(first);
  return first;
}

session_event worker_session::read_frames() {
  if (violation_) return {};
  try {
    end_.flush();
    if (!may_listen()) return {};
    for (int reads = 0; reads < reads_per_call && ready_.empty() && end_.has_input(); ++reads) {
      frame* received = end_.receive();
      if (received == nullptr) continue;
      if (auto event = accept(*received); event.index() != 0) return event;
    }
  } catch (const std::exception& violation) {
    distrust(violation);
  }
  return {};
}

session_event worker_session::accept(frame& received) {
  // An actor also nests runs in the messages of its mailbox.
  const bool is_in_call = calls_.answered() < end_.requests_written();
  if ((!is_in_call && !handle_->spec().opened.actor) || withheld_) {
    throw protocol_error{"it spoke out of turn"};
  }
  switch (received.kind) {
    case frame_kind::open:
      if (nested_) throw protocol_error{"it asked for two nested runs at once"};
      nested_ = handle_->spec().start_nested(
          handle_, end_, calls_.header(),
          detail::decode<opening>(received.body, handle_->core().limits()));
      handle_->wake();
      return {};
    case frame_kind::request:
    case frame_kind::no_more:
    case frame_kind::cancel:
    case frame_kind::retry_answer:
      // Without a nested run, the frame has crossed with the end of one.
      if (nested_) nested_->accept(received);
      return {};
    default:
      if (!is_in_call) throw protocol_error{"it spoke out of turn"};
      return accept_as_caller(received);
  }
}

session_event worker_session::accept_as_caller(frame& received) {
  calls_.check_turn(received);
  const auto& limits = handle_->core().limits();
  switch (received.kind) {
    case frame_kind::row:
      return row_event{&received.body};
    case frame_kind::reply:
      if (!reply_) reply_ = result<std::string>{};
      // A short one is copied, which allocates nothing and leaves the reader its buffer.
      if (received.body.size() <= std::string{}.capacity()) {
        *reply_ = received.body;
      } else {
        *reply_ = std::move(received.body);
      }
      return accept_reply();
    case frame_kind::error: {
      auto error = detail::decode<failure>(received.body, limits);
      reply_ = {task_error(std::move(error.message), std::move(error.detail))};
      return accept_reply();
    }
    case frame_kind::cost:
      next_cost_ = from_plain_body<call_cost>(received.body);
      return {};
    case frame_kind::event: {
      auto event = detail::decode<side_event>(received.body, limits);
      if (!std::holds_alternative<progress>(event) && !std::holds_alternative<diagnostic>(event))
        break;
      return event;
    }
    default:
      break;
  }
  throw protocol_error{"it sent a frame of an unknown kind"};
}

session_event worker_session::accept_reply() {
  if (nested_) throw protocol_error{"it replied while its nested run was under way"};
  if (handle_->spec().opened.single || handle_->stopped_before(calls_.answered() + 1)) {
    withheld_ = std::move(reply_);
    return {};
  }
  calls_.close_oldest();
  if (!calls_.any()) handle_->set_busy(false);
  const auto claimed = next_cost_.as_usage();
  reply_.usage = {.wall = claimed.wall,
                  .cpu = claimed.cpu,
                  .peak_bytes = claimed.peak_bytes,
                  .mechanism = handle_->enforced_by(),
                  .system_cpu = claimed.system_cpu};
  if (!capture_) return reply_event{&reply_};
  read_output(true);
  auto written = capture_->take();
  if (!reply_) reply_.error().output = std::move(written);
  ready_.emplace_back(reply_event{&reply_});
  return {};
}

void worker_session::read_output(bool to_the_end) {
  for (auto& chunk : capture_->read(to_the_end)) ready_.emplace_back(side_event{std::move(chunk)});
}

void worker_session::conclude(const worker_ending& ending) {
  concluded_ = true;
  end_.discard_backlog();
  output written;
  if (capture_) {
    read_output(true);
    written = capture_->take();
  }
  const auto settle = [&]() -> result<std::string> {
    if (violation_) return *violation_;
    if (ending.verdict) return *ending.verdict;
    if (kind_.returns_output) return detail::encode(written, own_limits);
    if (withheld_) return std::move(*withheld_);
    if (handle_->is_retired()) return cancelled("it was shut down");
    return failure{failure_kind::runtime_error, "it ended without a result"};
  };
  // A count below the answered ones wraps around, and so also stands for all.
  const auto begun = handle_->shared().header().turns.read().begun - calls_.answered();
  end_event last{{settle(), ending.cost},
                 std::min(begun, calls_.requested() - calls_.answered()),
                 ending.permanent_failure};
  if (!last.settlement) last.settlement.error().output = std::move(written);
  ready_.emplace_back(std::move(last));
  capture_.reset();
}

void worker_session::distrust(const std::exception& violation) {
  violation_ = {failure_kind::runtime_error,
                std::string{"the worker sent a bad frame: "} + violation.what()};
  end_.discard_backlog();
  handle_->stop(*violation_, false);
}

/// A long-lived worker can answer before the spawner's notice of its start, with its pid, is in.
bool worker_session::may_listen() const {
  const auto& spec = handle_->spec();
  return spec.opened.single || !kind_.has_process || handle_->pid() != 0 ||
         handle_->ending() != nullptr;
}

/// Whether the channel holds something to read, or room for something to write.
bool worker_session::has_more() {
  if (violation_ || concluded_ || !may_listen()) return false;
  try {
    // A reply is published before its request counts as finished.
    const auto finished = handle_->shared().header().turns.read().finished;
    if (end_.has_input()) return true;
    if (finished > calls_.answered() + (withheld_ ? 1 : 0))
      throw protocol_error{"a reply is missing"};
    return handle_->ending() == nullptr && end_.can_flush();
  } catch (const protocol_error& violation) {
    distrust(violation);
    return false;
  }
}

bool worker_session::needs_a_step() {
  return !ready_.empty() || has_more() || handle_->is_woken() ||
         (nested_ && nested_->can_go_on()) ||
         (!concluded_ && handle_->ending() != nullptr && !has_dependants());
}

bool worker_session::arm_wakeup() {
  if (is_over_) return true;
  handle_->shared().header().host.ask_for_wakeup();
  return !needs_a_step();
}

bool worker_session::spin() {
  // Spinning stays off the words that the worker writes for each request, to leave them cached.
  const auto has_changed = [this] { return end_.may_have_changed() || handle_->is_woken(); };
  return !violation_ && !nested_ && may_listen() && spinner_.spin_until(has_changed);
}

void worker_session::wait() {
  if (!ready_.empty() || (handle_->ending() != nullptr && !has_dependants()) || spin()) return;
  handle_->shared().header().host.sleep_unless([this] { return needs_a_step(); });
}

}  // namespace bulkhead::internal
