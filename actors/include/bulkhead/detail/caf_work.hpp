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
    hand_over(done_, all);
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

struct actor_call {
  std::shared_ptr<const method_entry> method;
  std::function<result<payload>(const message_limits&)> argument;
  call_options options;
  row_sink rows;
  std::function<void(result<std::string>&, const message_limits&)> done;
};

template <class R, class Callback>
actor_call call_of(const auto& method, auto encoder, call_options options, row_sink rows,
                   Callback done) {
  return {
      entry_of(method), std::move(encoder), std::move(options), std::move(rows),
      [done = copyable(std::move(done))](result<std::string>& reply, const message_limits& limits) {
        done(decode_reply<R>(reply, limits));
      }};
}

/// How values of one type pass between a CAF message and a worker.
struct message_conversion {
  /// Encodes the second element; nothing if it has another type.
  std::optional<result<payload>> (*from_request)(const caf::message&, const message_limits&);
  result<caf::message> (*to_response)(result<std::string>&, const message_limits&);
  /// Appends one element as one of several arguments; false if it has another type.
  bool (*append_element)(const caf::message&, std::size_t position, writer&) = nullptr;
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
           }}};
}

void add_conversion(const std::pair<std::type_index, message_conversion>& conversion);
void configure_system(caf::actor_system_config& config);
void start_run(calling_actor caller, runtime& rt, const std::shared_ptr<entry>& task,
               run_options options, std::unique_ptr<actor_run> work);
void start_call(calling_actor caller, const caf::actor& worker, actor_call call);
void start_acquire(calling_actor caller, pool& from, recipe wanted, worker_options options,
                   std::function<void(result<caf::actor>)> done);
caf::actor spawn_worker(runtime& rt, recipe wanted, worker_options options);

}  // namespace bulkhead::detail
