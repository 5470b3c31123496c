#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <utility>
#include <vector>

#include <bulkhead/behaviour.hpp>
#include <bulkhead/detail/run_io.hpp>
#include <bulkhead/enforcement.hpp>
#include <bulkhead/feed.hpp>
#include <bulkhead/future.hpp>
#include <bulkhead/keyed_actors.hpp>
#include <bulkhead/runtime_options.hpp>
#include <bulkhead/runtime_snapshot.hpp>
#include <bulkhead/task.hpp>

namespace bulkhead {

namespace detail {
class runtime_core;
class future_queue;
/// Dropping it fails the futures that are not ready, and waits for the threads that served them.
std::shared_ptr<future_queue> make_future_queue(const std::shared_ptr<runtime_core>& core);
/// Dropping it fails the messages of the host's threads, and waits for the thread that served them.
std::shared_ptr<void> open_to_actors(const std::shared_ptr<runtime_core>& core,
                                     const std::shared_ptr<future_queue>& futures);
}  // namespace detail

/// Runs tasks in capped, supervised workers. Any number of threads may use one at once; each call
/// but `submit` blocks until its workers, and everything that they started, are gone.
///
/// It may be static or thread-local, and any thread may destroy it. It belongs to the process that
/// made it: in a child of `fork`, it and its pools and leases answer `invalid_request`.
class runtime {
 public:
  /// Starts no process yet. Wrong options do not throw: every call reports them.
  explicit runtime(runtime_options options = {});
  runtime(runtime&& other) noexcept;
  runtime& operator=(runtime&& other) noexcept;
  /// Kills every worker and waits for them. Calls under way, futures, leases and pools fail from
  /// then on. It also waits for the callbacks of futures, unless it is called from one.
  ~runtime();

  /// Runs one item. Several arguments go in braces, as in `run(add, {1, 2})`, or in a tuple.
  template <class R, class... As>
    requires(sizeof...(As) > 0)
  outcome<R> run(const task<R(As...)>& work, const detail::given_for<As...>& item,
                 const run_options& options = {}) {
    return run_one<R>(work, item, options);
  }

  /// The same for a number of another type, which is `invalid_request` if it does not fit.
  template <class R, class A, detail::other_number<detail::given_for<A>> Number>
  outcome<R> run(const task<R(A)>& work, Number item, const run_options& options = {}) {
    if (auto mistake = detail::check_fit<detail::given_for<A>>(item)) return {std::move(*mistake)};
    return run_one<R>(work, static_cast<detail::given_for<A>>(item), options);
  }

  template <class R>
  outcome<R> run(const task<R()>& work, const run_options& options = {}) {
    return run_one<R>(work, std::monostate{}, options);
  }

  /// As `run`, but it returns at once. The item is copied, and waits its turn for a slot: until its
  /// deadline, or for `queue_wait` if that is set. The sinks of all submitted items are called on
  /// one thread of the runtime's, where they cannot wait for a future.
  template <class R, class... As>
    requires(sizeof...(As) > 0)
  future<R> submit(const task<R(As...)>& work, const detail::given_for<As...>& item,
                   run_options options = {}) {
    return submit_one<R>(work, item, std::move(options));
  }

  template <class R, class A, detail::other_number<detail::given_for<A>> Number>
  future<R> submit(const task<R(A)>& work, Number item, run_options options = {}) {
    if (auto mistake = detail::check_fit<detail::given_for<A>>(item)) {
      return detail::access::make<future<R>>(detail::failed_future(std::move(*mistake)));
    }
    return submit_one<R>(work, static_cast<detail::given_for<A>>(item), std::move(options));
  }

  template <class R>
  future<R> submit(const task<R()>& work, run_options options = {}) {
    return submit_one<R>(work, std::monostate{}, std::move(options));
  }

  /// All the values in input order, or the first failure with its `index`.
  template <class R, class... As,
            detail::range_of<detail::given_for<As...>> Items =
                std::initializer_list<detail::given_for<As...>>>
  detail::all_of<R> map(const task<R(As...)>& work, Items&& items,
                        const run_options& options = {}) {
    detail::range_source<detail::given_for<As...>, Items&> source{items};
    detail::all_sink<R> sink;
    auto ended = drive(detail::entry_of(work), options, source, sink);
    return sink.finish(std::move(ended));
  }

  /// One outcome for each item, in input order. If the run is cut short, by its deadline for
  /// example, the items that never started carry the reason.
  template <class R, class... As,
            detail::range_of<detail::given_for<As...>> Items =
                std::initializer_list<detail::given_for<As...>>>
  std::vector<outcome<R>> map_settled(const task<R(As...)>& work, Items&& items,
                                      const run_options& options = {}) {
    std::vector<std::optional<outcome<R>>> settled;
    auto keep = [&](std::size_t index, outcome<R> item) {
      if (index >= settled.size()) settled.resize(index + 1);
      settled[index].emplace(std::move(item));
    };
    detail::range_source<detail::given_for<As...>, Items&> source{items};
    detail::each_sink<R, decltype(keep)> sink{keep};
    settle_all(detail::entry_of(work), options, source, sink);
    std::vector<outcome<R>> all;
    all.reserve(settled.size());
    for (auto& item : settled) all.push_back(std::move(item.value()));
    return all;
  }

  /// Reads `items` lazily and calls `sink(index, outcome<R>)` on this thread as each finishes, in
  /// constant memory. Failed items go to the sink too. The result is a failure only if the run
  /// was cut short; the items that never started do not reach the sink. It may leave out the index.
  template <class R, class... As,
            detail::range_of<detail::given_for<As...>> Items =
                std::initializer_list<detail::given_for<As...>>,
            class Sink>
  result<void> for_each(const task<R(As...)>& work, Items&& items, const run_options& options,
                        Sink&& sink) {
    detail::range_source<detail::given_for<As...>, Items&> source{items};
    detail::each_sink<R, Sink&> each{sink};
    return drive(detail::entry_of(work), options, source, each);
  }

  /// The same for items that other threads push, until the feed is closed.
  template <class R, class... As, class Sink>
  result<void> for_each(const task<R(As...)>& work, feed<detail::sent_for<As...>>& items,
                        const run_options& options, Sink&& sink) {
    detail::feed_source<detail::sent_for<As...>> source{items};
    detail::each_sink<R, Sink&> each{sink};
    return drive(detail::entry_of(work), options, source, each);
  }

  /// Starts an actor in a worker of its own, and waits for its constructor. The actor lives until
  /// it is stopped, fails or quits, or until the runtime ends. It holds a slot meanwhile.
  template <class T, class... As>
    requires(sizeof...(As) > 0)
  result<actor_ref<T>> spawn(const behaviour<T(As...)>& which,
                             const detail::passed_as<detail::given_for<As...>>& argument,
                             const worker_options& options = {}) {
    detail::argument_source source{argument};
    return detail::as_ref<T>(start_actor(detail::entry_of(which), source, options));
  }

  template <class T>
  result<actor_ref<T>> spawn(const behaviour<T()>& which, const worker_options& options = {}) {
    const std::monostate nothing;
    detail::argument_source source{nothing};
    return detail::as_ref<T>(start_actor(detail::entry_of(which), source, options));
  }

  /// Makes an actor of an object of the host's, so that workers can call the host. Its methods run
  /// on one thread of the host, as those of an `in_process` actor do, and it holds a slot.
  template <class T, class... As>
  result<actor_ref<T>> expose(const behaviour<T(As...)>& which,
                              std::type_identity_t<std::shared_ptr<T>> object,
                              const worker_options& options = {}) {
    return detail::as_ref<T>(expose_object(detail::entry_of(which), std::move(object), options));
  }

  /// Starts `size` actors that share one mailbox, and waits for their constructors. Whichever
  /// member is free serves the next message. A member that dies is replaced.
  template <class T, class... As>
    requires(sizeof...(As) > 0)
  result<actor_ref<T>> spawn_group(const behaviour<T(As...)>& which,
                                   const detail::passed_as<detail::given_for<As...>>& argument,
                                   std::size_t size, const worker_options& options = {}) {
    detail::argument_source source{argument};
    return detail::as_ref<T>(start_group(detail::entry_of(which), source, size, options));
  }

  template <class T>
  result<actor_ref<T>> spawn_group(const behaviour<T()>& which, std::size_t size,
                                   const worker_options& options = {}) {
    const std::monostate nothing;
    detail::argument_source source{nothing};
    return detail::as_ref<T>(start_group(detail::entry_of(which), source, size, options));
  }

  /// One actor for each key, which starts with its first message and is put away when it is idle.
  /// The constructor takes the key, as a string or an integer. A behaviour has one such set at a
  /// time, so a second call with the same options gives the same set.
  template <class T, class... As>
  result<keyed_actors<T>> keyed(const behaviour<T(As...)>& which, const keyed_options& keys = {},
                                const worker_options& options = {}) {
    const auto added =
        add_keyed(detail::entry_of(which), detail::key_encoder_for<As...>(), keys, options);
    if (!added) return added.error();
    return detail::access::make<keyed_actors<T>>(*added);
  }

  /// The living actor that has this `worker_options::name`, or else `actor_down`.
  template <class T>
  result<actor_ref<T>> find(std::string_view name) const {
    return detail::as_ref<T>(find_actor(name, typeid(T)));
  }

  runtime_snapshot snapshot() const;

  /// Finds out how caps are enforced here, or why no worker could start.
  result<enforcement> probe();
  /// The same for a node, once it has connected; or why it has not.
  result<enforcement> probe(const std::string& node_name);

  /// Runs that are under way use it too. A runtime that had no nodes goes on using this machine.
  result<void> add_node(node added);
  /// The node takes no new work, and leaves once it has finished what it has. Does not wait.
  result<void> drain_node(const std::string& name);
  std::vector<node_snapshot> nodes() const;

  /// Stops every worker process with SIGSTOP, new ones included, until `resume`. Timeouts of
  /// items stand still meanwhile; deadlines do not.
  void pause();
  void resume();

  /// From now on a `kill_grace` begins with this signal instead of SIGTERM. SIGKILL also ends those
  /// that have begun.
  void set_stop_signal(int signal);

 private:
  explicit runtime(std::shared_ptr<detail::runtime_core> core);

  template <class R, class A>
  outcome<R> run_one(const auto& work, const A& item, const run_options& options) {
    detail::one_source<A> source{item};
    detail::one_sink<R> sink;
    auto ended = drive(detail::entry_of(work), options, source, sink);
    return {sink.finish(std::move(ended)), sink.cost()};
  }

  template <class R, class A>
  future<R> submit_one(const auto& work, const A& item, run_options&& options) {
    detail::one_source<A> source{item};
    return detail::access::make<future<R>>(
        enqueue(detail::entry_of(work), std::move(options), source));
  }

  std::shared_ptr<detail::future_state> enqueue(const std::shared_ptr<detail::entry>& task,
                                                run_options&& options, detail::item_source& source);
  std::size_t futures_waiting() const;
  result<detail::actor_address> start_actor(const std::shared_ptr<detail::entry>& behaviour,
                                            detail::item_source& argument,
                                            const worker_options& options);
  result<detail::actor_address> expose_object(const std::shared_ptr<detail::entry>& behaviour,
                                              std::shared_ptr<void> object, worker_options options);
  result<detail::actor_address> start_group(const std::shared_ptr<detail::entry>& behaviour,
                                            detail::item_source& argument, std::size_t size,
                                            const worker_options& options);
  result<detail::actor_address> add_keyed(const std::shared_ptr<detail::entry>& behaviour,
                                          detail::key_encoder encode, const keyed_options& keys,
                                          const worker_options& options);
  result<detail::actor_address> find_actor(std::string_view name, std::type_index type) const;
  result<void> drive(const std::shared_ptr<detail::entry>& task, const run_options& options,
                     detail::item_source& source, detail::item_sink& sink);
  void settle_all(const std::shared_ptr<detail::entry>& task, const run_options& options,
                  detail::item_source& source, detail::item_sink& sink);

  friend struct detail::access;
  std::shared_ptr<detail::runtime_core> state_;
  /// After `state_`, so that the callbacks which its end brings about can still use the runtime.
  std::shared_ptr<detail::future_queue> futures_ = detail::make_future_queue(state_);
  std::shared_ptr<void> actors_ = detail::open_to_actors(state_, futures_);
};

}  // namespace bulkhead
