#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <typeindex>
#include <utility>

#include <caf/all.hpp>

#include <bulkhead/pool.hpp>
#include <bulkhead/runtime.hpp>

// The type-erased side of <bulkhead/caf.hpp>.
namespace bulkhead::detail {

/// The `self` of any event-based actor: typed or not, a pointer or a view.
struct calling_actor {
  calling_actor(caf::scheduled_actor* self) : self{self} {}

  template <class View>
    requires requires(View& view) { view.internal_ptr(); }
  calling_actor(View view) : self{view.internal_ptr()} {}

  caf::scheduled_actor* self;
};

template <class Callback, class Result>
constexpr bool check_callback() {
  static_assert(sink_of<Callback, Result>,
                "the callback must take one bulkhead::result of what the method or task returns");
  return sink_of<Callback, Result>;
}

/// A run that owns its items and its callback.
class actor_run {
 public:
  virtual ~actor_run() = default;
  virtual item_source& source() = 0;
  virtual item_sink& sink() = 0;
  virtual void finish(result<void> ended) = 0;
};

template <class R, class A, class Items, class Callback>
class actor_map final : public actor_run {
 public:
  actor_map(Items items, Callback done) : source_{std::move(items)}, done_(std::move(done)) {}

  item_source& source() override { return source_; }
  item_sink& sink() override { return sink_; }
  void finish(result<void> ended) override {
    auto all = sink_.finish(std::move(ended));
    if constexpr (check_callback<Callback, all_of<R>>()) hand_over(done_, all);
  }

 private:
  range_source<A, Items> source_;
  all_sink<R> sink_;
  Callback done_;
};

/// Lets a callback that can only be moved live in a `std::function`.
template <class F>
auto copyable(F function) {
  return [kept = std::make_shared<F>(std::move(function))]<class T>(T&& value)
    requires sink_of<F, T>
  { hand_over(*kept, value); };
}

using reply_sink = std::function<void(result<std::string>&, const message_limits&)>;

template <class R, class Callback>
reply_sink replies_to([[maybe_unused]] Callback done) {
  if constexpr (check_callback<Callback, result<R>>()) {
    return [done = copyable(std::move(done))](result<std::string>& reply,
                                              const message_limits& limits) {
      done(decode_reply<R>(reply, limits));
    };
  } else {
    return {};
  }
}

template <class Callback>
std::function<void(result<caf::actor>)> leases_to([[maybe_unused]] Callback done) {
  if constexpr (check_callback<Callback, result<caf::actor>>()) {
    return copyable(std::move(done));
  } else {
    return {};
  }
}

struct actor_call {
  std::shared_ptr<const method_entry> method;
  std::function<result<payload>(const message_limits&)> argument;
  call_options options;
  row_sink rows;
  reply_sink done;
};

template <class R, class Callback>
actor_call call_of(const auto& method, auto encoder, call_options options, row_sink rows,
                   Callback done) {
  return {entry_of(method), std::move(encoder), std::move(options), std::move(rows),
          replies_to<R>(std::move(done))};
}

void start_message(calling_actor caller, const outgoing_message& message, bool wants_reply,
                   row_sink rows, reply_sink done);

template <class T, class Method, class A>
void start_message(calling_actor caller, const actor_ref<T>& to, const Method& which,
                   const A& argument, const call_options& options, bool wants_reply, row_sink rows,
                   reply_sink done) {
  const auto& address = access::state_of(to);
  argument_source source{argument};
  start_message(caller, {address, find_method<T>(which, address), source, options}, wants_reply,
                std::move(rows), std::move(done));
}

result<void> send_detached(const outgoing_message& message);

template <class T, class Method, class A>
result<void> send_detached(const actor_ref<T>& to, const Method& which, const A& argument,
                           const call_options& options) {
  check_does_not_stream<row_of<Method>>();
  const auto& address = access::state_of(to);
  argument_source source{argument};
  return send_detached({address, find_method<T>(which, address), source, options});
}

template <class T>
concept not_options = !std::same_as<T, call_options>;

/// How values of one type pass between a CAF message and a worker.
struct message_conversion {
  /// Encodes the second element; nothing if it has another type.
  std::optional<result<payload>> (*from_request)(const caf::message&, const message_limits&);
  result<caf::message> (*to_response)(result<std::string>&, const message_limits&);
  /// Appends one element as one of several arguments; false if it has another type.
  bool (*append_element)(const caf::message&, std::size_t position, writer&) = nullptr;
  /// The other way round.
  void (*read_element)(reader&, caf::message_builder&) = nullptr;
};

template <class T>
std::pair<std::type_index, message_conversion> conversion_for() {
  return {typeid(T),
          {[](const caf::message& request,
              const message_limits& limits) -> std::optional<result<payload>> {
             if (request.size() != 2 || !request.match_element<T>(1)) return std::nullopt;
             return encode_argument(request.get_as<T>(1), limits);
           },
           [](result<std::string>& reply, const message_limits& limits) -> result<caf::message> {
             auto value = decode_reply<T>(reply, limits);
             if (!value) return std::move(value.error());
             return caf::make_message(std::move(*value));
           },
           [](const caf::message& request, std::size_t position, writer& out) {
             if (!request.match_element<T>(position)) return false;
             codec<T>::write(out, request.get_as<T>(position));
             return true;
           },
           [](reader& in, caf::message_builder& request) { request.append(codec<T>::read(in)); }}};
}

void add_conversion(const std::pair<std::type_index, message_conversion>& conversion);
void configure_system(caf::actor_system_config& config);
void start_run(calling_actor caller, runtime& rt, const std::shared_ptr<entry>& task,
               run_options options, std::unique_ptr<actor_run> work);
void start_call(calling_actor caller, const caf::actor& worker, actor_call call);
void start_acquire(calling_actor caller, pool& from, recipe wanted, worker_options options,
                   std::function<void(result<caf::actor>)> done);
caf::actor spawn_worker(runtime& rt, recipe wanted, worker_options options);
caf::actor spawn_proxy(const actor_address& actor);
result<actor_address> expose_caf_actor(runtime& rt, const std::shared_ptr<entry>& behaviour,
                                       const caf::actor& target, worker_options options);

}  // namespace bulkhead::detail
