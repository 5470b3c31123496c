#include "actors/agent/services.hpp"
#include "actors/agent/workplace.hpp"
#include "actors/pool/local_line.hpp"
#include "actors/run/nested_run.hpp"
#include "actors/run/slot_claim.hpp"
#include "libcore/base/overloaded.hpp"

namespace bulkhead::internal {
namespace {

/// Relays between a conversation and one worker. It is no actor: whichever thread has news takes
/// the steps, unless another is doing so, which spares each call two changes of thread.
class lease_service : public std::enable_shared_from_this<lease_service> {
 public:
  explicit lease_service(std::shared_ptr<station> here) : here_{std::move(here)} {}

  void begin(std::shared_ptr<multiplexer::lane> lane) {
    wake_ = [weak = weak_from_this()] {
      if (const auto self = weak.lock()) self->stir();
    };
    // The hooks own it, until the conversation goes.
    const auto self = shared_from_this();
    talk_.emplace(here_->wire, std::move(lane), own_limits.bytes,
                  conversation_hooks{[self] { self->stir(); },
                                     [self](std::string_view body) { self->take_note(body); }});
  }

 private:
  /// Tells the service when the worker's actor ends.
  class end_watch final : public actor_state {
   public:
    end_watch(any_actor watched, waker wake)
        : watched_{std::move(watched)}, wake_{std::move(wake)} {}

    void on_start() override { monitor(watched_); }
    void on_exit(const caf::error& /*reason*/) override {}
    void on_down(actor_id /*who*/, const caf::error& /*reason*/) override {
      wake_();
      quit();
    }

   private:
    any_actor watched_;
    waker wake_;
  };

  void take_note(std::string_view body) {
    std::unique_lock lock{mutex_};
    notes_.push_back(parse_host_note(body));
    lock.unlock();
    stir();
  }

  void stir() {
    if (stirs_++ > 0) return;
    const auto self = shared_from_this();
    for (auto seen = stirs_.load(); seen > 0; seen = stirs_ -= seen) step();
  }

  void step() {
    if (!talk_) return;
    if (talk_->is_cut()) {
      line_.reset();
      claim_.reset();
      return talk_.reset();
    }
    if (!line_ && !has_ended_) start();
    std::unique_lock lock{mutex_};
    const auto notes = std::exchange(notes_, {});
    lock.unlock();
    for (const auto& note : notes) obey(note);
    if (line_ && !has_ended_) relay();
    here_->update_tally();
    talk_->flush();
    if (line_ && line_->ending() != nullptr)
      tell_of_end({line_->ending()->verdict, line_->ending()->cost});
    // Not in this loop: the thread has others to serve.
    if (talk_->is_relieved()) going_on_ = here_->host->events().at(clock::now(), wake_);
  }

  void start() {
    try {
      while (auto* received = requests_.empty() ? talk_->receive() : nullptr) {
        if (received->kind == message_kind::item) {
          requests_.push_back(std::move(received->body));
        } else if (auto problem = open(detail::decode<work_opening>(received->body, own_limits))) {
          return end(std::move(*problem));
        }
      }
      if (requests_.empty()) return;
      const auto cap = plan_.spec->options().memory.value_or(0);
      auto held = claim_->take(cap, 0);
      if (auto refusal = held ? std::nullopt : claim_->wait(cap, wake_))
        return end(std::move(*refusal));
      if (std::exchange(awaits_slot_, !held) != !held) {
        talk_->note(encode_note(held ? slot_news::granted : slot_news::awaited));
      }
      if (!held) return;
      slot_ = held;
      plan_.argument = requests_.front();
      line_.emplace(here_->host, plan_, std::move(held));
      line_->set_waker(wake_);
      here_->host->actors().spawn<end_watch>(line_->actor(), wake_);
    } catch (const std::exception& error) {
      end({failure_kind::start_failed, explain(error)});
    }
  }

  std::optional<failure> open(work_opening opening) {
    place_.emplace(*here_, opening.directory, wake_);
    if (place_->lacks_directory()) return place_->lacks_directory();
    auto spec = finalize(
        {.opened = {.target = std::move(opening.target), .options = std::move(opening.options)},
         .context = place_->context(),
         .start_nested = start_nested_run,
         .reserved_slots = 2},
        *here_->host);
    if (!spec) return std::move(spec.error());
    plan_ = {*spec, {}, opening.start_timeout, {}, opening.sampled_up_to, {}};
    claim_.emplace(*here_->host, run_plan{.spec = *spec, .owner = {}}, true);
    return std::nullopt;
  }

  void obey(const host_note& note) {
    const auto* stop = std::get_if<stop_note>(&note);
    const auto* retire = std::get_if<retire_note>(&note);
    const auto held = slot_.lock();
    if (!line_) {
      if (stop != nullptr || retire != nullptr)
        end(stop != nullptr ? stop->reason : cancelled("it was shut down"));
    } else if (stop != nullptr) {
      line_->stop(stop->reason, stop->signal != SIGKILL);
    } else if (retire != nullptr) {
      is_retired_ = true;
      if (held) here_->host->slots().note_leaving(held);
      line_->retire(retire->grace);
    } else {
      obey(std::get<lease_order>(note), held);
    }
  }

  void obey(lease_order order, const slot& held) {
    auto& slots = here_->host->slots();
    if (order == lease_order::abandon) {
      is_abandoned_ = true;
      line_->abandon();
      line_->set_waker(wake_);
    } else if (order == lease_order::more_rows) {
      rows_allowed_ += rows_per_order;
    } else if (order == lease_order::sample) {
      talk_->note(
          encode_note(worker_gauges{line_->resident_bytes(true), line_->backpressure_waits()}));
    } else if (held && order == lease_order::offer_slot) {
      slots.offer(held, this, [weak = weak_from_this()] {
        if (const auto self = weak.lock()) {
          self->is_slot_wanted_ = true;
          self->stir();
        }
      });
    } else if (held && !is_retired_) {
      slots.keep(held);  // The host has leased the worker already, whatever it was told since.
    }
  }

  void relay() {
    if (is_slot_wanted_.exchange(false)) talk_->note(encode_note(slot_news::wanted));
    while (auto* received = talk_->receive()) pass_on(*received);
    while (!is_abandoned_ && !has_ended_ && !talk_->is_full() && rows_allowed_ > 0) {
      auto heard = line_->next();
      if (heard.index() != 0) {
        pass_back(heard);
      } else if (!(line_->answered() < line_->requested() && talk_->is_empty() && line_->spin()) &&
                 line_->doze()) {
        break;
      }
    }
    place_->forward_output(*talk_, line_->ending() != nullptr);
  }

  void pass_on(message& received) {
    if (received.kind == message_kind::terms) {
      auto terms = from_plain_body<call_terms>(received.body);
      terms.deadline = from_remaining(terms.deadline);
      terms.spins = false;  // The next call is a round trip away.
      line_->set_terms(terms);
    } else if (received.kind == message_kind::trace) {
      line_->set_trace(detail::decode<nlohmann::json>(received.body, own_limits));
    } else {
      line_->request(requests_.emplace_back(std::move(received.body)));
    }
  }

  void pass_back(session_event& heard) {
    std::visit(overloaded{[](std::monostate) {},
                          [&](const row_event& row) {
                            --rows_allowed_;
                            talk_->send(message_kind::row, *row.message);
                          },
                          [&](const side_event& event) {
                            talk_->send_encoded(message_kind::event, event);
                          },
                          [&](const reply_event& answer) { pass_reply(*answer.reply); },
                          [&](end_event& last) {
                            place_->forward_output(*talk_, true);
                            end(last.settlement ? cancelled() : std::move(last.settlement.error()));
                          }},
               heard);
  }

  void pass_reply(const result<std::string>& reply) {
    requests_.pop_front();
    if (line_->answered() == 1) line_->clear_limit();
    if (requests_.empty() || !reply) {
      place_->forward_output(*talk_, true);
      const worker_gauges now{plan_.sampled_up_to ? line_->resident_bytes(true) : std::nullopt,
                              line_->backpressure_waits()};
      if (std::exchange(gauges_, now) != now) talk_->send_encoded(message_kind::gauges, now);
    }
    if (reply) return talk_->send(message_kind::value, *reply);
    talk_->send_encoded(message_kind::error, reply.error());
  }

  void end(failure verdict) {
    if (std::exchange(has_ended_, true)) return;
    claim_.reset();
    talk_->send_encoded(message_kind::ended, std::optional{verdict});
    if (!line_) tell_of_end({std::move(verdict)});
  }

  /// By a note, which reaches the host even if nobody there reads the conversation.
  void tell_of_end(ending_note last) {
    if (std::exchange(has_told_of_end_, true)) return;
    here_->update_tally();
    talk_->note(encode_note(std::move(last)));
  }

  const std::shared_ptr<station> here_;
  waker wake_;
  std::atomic<std::size_t> stirs_ = 0;
  std::mutex mutex_;
  std::vector<host_note> notes_;
  std::atomic<bool> is_slot_wanted_ = false;

  std::optional<conversation> talk_;
  std::optional<workplace> place_;
  line_plan plan_{};
  std::optional<slot_claim> claim_;
  slot::weak_type slot_;
  /// The arguments that the line has borrowed.
  std::deque<std::string> requests_;
  std::optional<local_line> line_;
  worker_gauges gauges_;
  reactor::timer going_on_;
  std::size_t rows_allowed_ = most_rows_ahead;
  bool awaits_slot_ = false;
  bool is_retired_ = false;
  bool is_abandoned_ = false;
  bool has_ended_ = false;
  bool has_told_of_end_ = false;
};

}  // namespace

void serve_lease(const std::shared_ptr<station>& here, std::shared_ptr<multiplexer::lane> lane) {
  std::make_shared<lease_service>(here)->begin(std::move(lane));
}

}  // namespace bulkhead::internal
