// `runtime::keyed`, and the keeper that starts one worker of a key.

#include "actors/embed/server.hpp"
#include "actors/pool/worker_location.hpp"
#include "actors/runtime/core_of.hpp"
#include "libcore/messaging/sender.hpp"

namespace bulkhead {

using namespace internal;

namespace {

/// What the keepers of one set of keys share.
struct key_plan {
  std::weak_ptr<runtime_core> core;
  std::shared_ptr<detail::entry> behaviour;
  detail::key_encoder encode;
  worker_options options;
  /// A *seat* is one of `max_live`. Seats are waited for and offered as slots are. Null without
  /// that limit.
  std::shared_ptr<slot_pool> seats;

  detail::recipe recipe_for(std::shared_ptr<const std::string> key) const {
    return {behaviour, [encode = encode, key = std::move(key)](const auto& limits) {
              return encode(*key, limits);
            }};
  }
};

/// Takes a seat, starts the worker through a server, and offers the seat and the slot while the
/// worker is idle. It ends once the worker is sure to be gone.
class key_keeper final : public actor_state {
 public:
  key_keeper(std::shared_ptr<runtime_core> core, std::shared_ptr<const key_plan> plan,
             actor_terms terms)
      : core_{std::move(core)}, plan_{std::move(plan)}, terms_{std::move(terms)} {}

  ~key_keeper() override {
    seat_.reset();
    core_->router()->on_key_vacated(terms_.address, start_failure_);
  }

  void on_start() override {
    if (!plan_->seats) return start_worker(nullptr);
    place_ = plan_->seats->wait({.is_awaited = terms_.is_awaited}, [self = me()](slot seat) {
      self.tell(&key_keeper::start_worker, std::move(seat));
    });
    timer_ = core_->events().at(after(*plan_->options.queue_wait),
                                [self = me()] { self.tell(&key_keeper::on_wait_over); });
  }

  void on_exit(const caf::error& /*reason*/) override {}

  void on_cancel() {
    start_.request_stop();
    if (!has_server_) quit();
  }

  void on_activity(bool is_active) {
    if (is_idle_ != is_active) return;
    is_idle_ = !is_active;
    update_offers();
  }

 private:
  void on_wait_over() {
    if (has_server_) return;
    start_failure_ = {failure_kind::queue_timeout,
                      "all " + std::to_string(plan_->seats->count().capacity) + " live keys of '" +
                          plan_->behaviour->name + "' were busy for " +
                          format_duration(*plan_->options.queue_wait) +
                          "; raise max_live or queue_wait"};
    quit();
  }

  void start_worker(slot seat) {
    seat_ = std::move(seat);
    timer_ = nullptr;
    has_server_ = true;
    server_plan plan{.wanted = plan_->recipe_for(terms_.address.key), .options = plan_->options};
    plan.options.stop = start_.get_token();
    plan.birth.terms = terms_;
    plan.on_worker = [self = me()](pool_worker& worker) {
      self.tell(&key_keeper::on_worker, worker.weak_from_this(), worker_location::of(worker));
    };
    plan.on_ready = [self = me()](const result<void>& started) {
      if (!started) self.tell(&key_keeper::on_start_failure, started.error());
    };
    plan.on_end = [self = me()](const auto& /*verdict*/) { self.tell(&key_keeper::await_end); };
    spawn_server(core_, std::move(plan));
  }

  void on_worker(std::weak_ptr<pool_worker> worker, worker_location where) {
    worker_ = std::move(worker);
    location_ = std::move(where);
    if (core_->nodes().has_nodes()) {
      watching_nodes_ =
          core_->nodes().watch([self = me()] { self.tell(&key_keeper::leave_drained_node); });
    }
    if (is_idle_) update_offers();
  }

  void on_start_failure(failure why) {
    // If only its node was lost, the key starts again on another.
    if (why.kind != failure_kind::node_lost || !location_.agent) start_failure_ = std::move(why);
  }

  void update_offers() {
    slow_to_go_ = nullptr;
    const auto worker = worker_.lock();
    if (!worker) return;
    if (is_idle_) {
      const waker give_way = [self = me()] { self.tell(&key_keeper::give_way); };
      if (seat_) plan_->seats->offer(seat_, this, give_way);
      worker->offer_slot(give_way);
      return leave_drained_node();
    }
    keep_slot();
  }

  void keep_slot() {
    if (seat_) plan_->seats->keep(seat_);
    if (const auto worker = worker_.lock()) worker->keep_slot();
  }

  /// If the worker is slow to go, other idle workers are asked too. Its destructor may be waiting
  /// for a key that needs a slot.
  void give_way() {
    constexpr duration time_to_go = std::chrono::milliseconds{100};
    core_->router()->ask_to_give_way(terms_.address);
    slow_to_go_ = core_->events().at(clock::now() + time_to_go,
                                     [self = me()] { self.tell(&key_keeper::keep_slot); });
  }

  void leave_drained_node() {
    if (!is_being_drained(*core_, location_.agent.get(), plan_->options.isolation)) return;
    core_->router()->ask_to_give_way(terms_.address);
  }

  void await_end() {
    const auto until = location_.next_look();
    if (!until) return quit();
    timer_ = core_->events().at(*until, [self = me()] { self.tell(&key_keeper::await_end); });
  }

  actor_of<key_keeper> me() const { return actor_of<key_keeper>{address()}; }

  const std::shared_ptr<runtime_core> core_;
  const std::shared_ptr<const key_plan> plan_;
  const actor_terms terms_;
  slot_pool::queue_place place_;
  slot seat_;
  std::stop_source start_;
  bool has_server_ = false;
  std::weak_ptr<pool_worker> worker_;
  worker_location location_;
  bool is_idle_ = false;
  std::optional<failure> start_failure_;
  reactor::timer timer_;
  reactor::timer slow_to_go_;
  std::shared_ptr<void> watching_nodes_;
};

key_keeper_hooks hooks_for(const std::shared_ptr<const key_plan>& plan, const actor_terms& terms) {
  // The router calls the hooks on one thread, so they need no lock.
  const auto keeper = std::make_shared<actor_of<key_keeper>>();
  return {[keeper, plan, terms] {
            const auto core = plan->core.lock();
            if (core) *keeper = core->actors().spawn<key_keeper>(core, plan, terms);
          },
          [keeper](bool is_active) { keeper->tell(&key_keeper::on_activity, is_active); },
          [keeper] { keeper->tell(&key_keeper::on_cancel); }};
}

/// Nodes come and go, so they set no limit that could be relied on.
std::size_t most_workers(runtime_core& core, const worker_options& options) {
  if (core.nodes().has_nodes()) return SIZE_MAX;
  const auto slots = core.slots().count().capacity;
  const auto budget = core.options().memory_budget;
  return budget && options.memory > 0U ? std::min(slots, *budget / *options.memory) : slots;
}

std::optional<failure> check_keyed_options(const keyed_options& keys,
                                           const worker_options& options) {
  if (keys.idle_after < duration{}) return invalid_request("idle_after is negative; raise it");
  if (keys.max_live == 0U)
    return invalid_request("max_live is 0; use 1 or more, or leave it unset");
  if (options.name.empty()) return std::nullopt;
  return invalid_request("keyed actors are found by their keys; leave .name unset");
}

}  // namespace

result<actor_address> runtime::add_keyed(const std::shared_ptr<detail::entry>& behaviour,
                                         detail::key_encoder encode, const keyed_options& keys,
                                         const worker_options& options) {
  const auto core = core_of(*this);
  auto refusal = core->problem();
  if (!refusal) refusal = check_keyed_options(keys, options);
  if (refusal) return std::move(*refusal);
  auto terms = new_actor_terms(core->tag, *behaviour, options);
  if (!terms) return std::move(terms.error());
  terms->is_supervised = true;
  terms->idle_after = keys.idle_after;

  const auto plan = std::make_shared<key_plan>(key_plan{core, behaviour, encode, options, nullptr});
  if (keys.max_live) plan->seats = std::make_shared<slot_pool>(*keys.max_live, std::nullopt);
  if (!options.queue_wait) plan->options.queue_wait = options.start_timeout;
  // Wrong options are reported now, and not by each key's first message.
  const auto sample = plan->recipe_for(std::make_shared<const std::string>("0"));
  if (auto usable = worker_key::of(sample, options, *core, {.terms = *terms}); !usable) {
    return std::move(usable.error());
  }
  // The keys could take the last descriptors, and would then be out of the host's reach.
  if (const auto host = find_runtime(core->tag)) {
    if (auto opened = host->open_endpoint(); !opened) return std::move(opened.error());
  }

  return core->router()->add_actor(
      {.terms = std::move(*terms),
       .name = behaviour->name,
       .keys = key_set_setup{
           detail::encode(std::tuple{keys.idle_after, keys.max_live, options}, own_limits),
           std::min(keys.max_live.value_or(SIZE_MAX), most_workers(*core, options)),
           [plan](const actor_terms& own) { return hooks_for(plan, own); }}});
}

}  // namespace bulkhead
