#pragma once

// Every difference between CAF 0.17 and CAF 1.x. `CAF_VERSION` is unreliable in 1.1.0.

#include <sys/prctl.h>

#include <array>
#include <atomic>
#include <chrono>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <string_view>
#include <thread>
#include <utility>

#include <caf/all.hpp>

#include "actors/base/handoff.hpp"

#if defined(CAF_VERSION_MAJOR) && CAF_VERSION_MAJOR >= 1
#define BULKHEAD_CAF_1 1
#endif

namespace bulkhead::internal {

class pending_call;

/// The message behind `bulkhead::call`. It stays within the process.
struct call_envelope {
  std::shared_ptr<pending_call> call;
  handoff_mark mark{};
};

/// Work to do in the context of the actor that receives it.
struct closure {
  std::function<void()> run;
  handoff_mark mark{};
};

}  // namespace bulkhead::internal

#ifdef BULKHEAD_CAF_1

namespace bulkhead {

/// The category of Bulkhead's exit reasons. The verdict is in their context.
enum class exit_reason : std::uint8_t { failed = 1 };

template <class Inspector>
bool inspect(Inspector& f, exit_reason& value) {
  return f.apply([] { return std::string{"bulkhead"}; },
                 [&](const std::string&) { return (value = exit_reason::failed, true); });
}

}  // namespace bulkhead

CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bulkhead::internal::call_envelope)
CAF_BEGIN_TYPE_ID_BLOCK(bulkhead, BULKHEAD_FIRST_CAF_TYPE_ID)
CAF_ADD_TYPE_ID(bulkhead, (bulkhead::exit_reason))
CAF_ADD_TYPE_ID(bulkhead, (bulkhead::internal::call_envelope))
CAF_END_TYPE_ID_BLOCK(bulkhead)
CAF_ERROR_CODE_ENUM(bulkhead::exit_reason)

#else

CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bulkhead::internal::call_envelope)
CAF_ALLOW_UNSAFE_MESSAGE_TYPE(bulkhead::internal::closure)

#endif

namespace bulkhead::internal::compat {

using down_handler = std::function<void(caf::actor_id, const caf::error&)>;

struct handlers {
  std::function<void(caf::message&)> on_message;
  std::function<void(const caf::error&)> on_exit;
  down_handler on_down;
};

/// Making a system or an actor leaves a thread-local reference to the system's logger. The system
/// then cannot end on another thread, and at `exit` the reference is dropped twice. This takes it
/// back, unless the thread had it before.
class logger_guard {
 public:
  logger_guard() = default;
  logger_guard(const logger_guard&) = delete;
  logger_guard& operator=(const logger_guard&) = delete;
  ~logger_guard() {
    if (caf::logger::current_logger() != before_) CAF_SET_LOGGER_SYS(nullptr);
  }

 private:
  const caf::logger* before_ = caf::logger::current_logger();
};

#ifdef BULKHEAD_CAF_1

/// The table of types is global and cannot grow while a system runs, so only `configure` adds to
/// it. A runtime with a system of its own gets by with CAF's built-in types.
inline std::atomic<bool> types_registered = false;

inline void register_types(caf::actor_system_config& /*config*/) {
  caf::core::init_global_meta_objects();
  caf::init_global_meta_objects<caf::id_block::bulkhead>();
  types_registered = true;
}

/// Follows `register_types`. A template, so that only its users need the module.
template <class Module>
void load_module(caf::actor_system_config& config) {
  Module::init_global_meta_objects();
  config.load<Module>();
}

inline void use_one_sharing_thread(caf::actor_system_config& config) {
  static std::once_flag once;
  std::call_once(once, caf::core::init_global_meta_objects);
  config.set("caf.scheduler.policy", "sharing");
  config.set("caf.scheduler.max-threads", 1);
}

class scheduler_hook : public caf::thread_hook {
 public:
  void thread_started(caf::thread_owner owner) final {
    if (owner == caf::thread_owner::scheduler) on_scheduler_thread();
  }
  void thread_terminates() final {}

 private:
  virtual void on_scheduler_thread() = 0;
};

inline std::size_t scheduler_threads_of(caf::actor_system& system) {
  const std::size_t usual = std::max(std::thread::hardware_concurrency(), 4U);
  return caf::get_or(system.config(), "caf.scheduler.max-threads", usual);
}

inline caf::error make_reason(caf::message context) {
  if (!types_registered) return {caf::sec::runtime_error, std::move(context)};
  return {exit_reason::failed, std::move(context)};
}

inline bool is_ours(const caf::error& reason) {
  return reason.category() == caf::type_id_v<exit_reason> ||
         reason.category() == caf::type_id_v<caf::sec>;
}

inline caf::mailbox_element_ptr make_mail(caf::strong_actor_ptr sender, caf::message_id id,
                                          caf::message content) {
  return caf::make_mailbox_element(std::move(sender), id, std::move(content));
}

inline caf::message take_content(caf::mailbox_element& mail) { return mail.content(); }

inline caf::message to_message(closure work) {
  return caf::make_message(caf::make_single_shot_action(std::move(work.run)));
}

inline const handoff_mark* handoff_mark_in(const caf::message& /*content*/) { return nullptr; }

inline caf::behavior receive_all(caf::event_based_actor& /*self*/, const handlers& given) {
  return {[on_exit = given.on_exit](const caf::exit_msg& exit) { on_exit(exit.reason); },
          [on_down = given.on_down](const caf::down_msg& down) {
            on_down(down.source.id(), down.reason);
          },
          [](const caf::error&) {},
          [on_message = given.on_message](caf::message& content) {
            on_message(content);
            return caf::delegated<caf::message>{};
          }};
}

inline void await_response(caf::scheduled_actor& self, caf::message_id request,
                           std::optional<std::chrono::nanoseconds> limit, caf::behavior handler) {
  auto timeout = limit ? self.request_response_timeout(*limit, request) : caf::disposable{};
  self.add_multiplexed_response_handler(request.response_id(), std::move(handler),
                                        std::move(timeout));
}

/// A response cancels its own timeout.
inline void cancel_timeout(caf::scheduled_actor& /*self*/, caf::message_id /*request*/) {}

/// An actor that gets to look at its mail, on the sender's thread, before its mailbox does.
class diverting_actor : public caf::event_based_actor {
 public:
  using event_based_actor::enqueue;
  using event_based_actor::event_based_actor;

  bool enqueue(caf::mailbox_element_ptr mail, caf::scheduler* context) override {
    return divert(mail) || event_based_actor::enqueue(std::move(mail), context);
  }

 private:
  virtual bool divert(caf::mailbox_element_ptr& mail) = 0;
};

#else

inline constexpr bool types_registered = true;  // 0.17 identifies types by their `typeid`.
inline constexpr auto category = caf::atom("bulkhead");

inline void register_types(caf::actor_system_config& config) {
  config.add_error_category(
      category, [](std::uint8_t, caf::atom_value, const caf::message& context) {
        return context.match_element<std::string>(0) ? context.get_as<std::string>(0) : "bulkhead";
      });
}

template <class Module>
void load_module(caf::actor_system_config& config) {
  config.load<Module>();
}

/// Work stealing polls, which costs idle CPU and makes a request four times as slow.
inline void use_one_sharing_thread(caf::actor_system_config& config) {
  config.set("scheduler.policy", caf::atom("sharing"));
  config.set("scheduler.max-threads", 1);
}

class scheduler_hook : public caf::thread_hook {
 public:
  /// Only the name tells the scheduler's threads from those of the clock and of detached actors.
  void thread_started() final {
    std::array<char, 16> name{};
    ::prctl(PR_GET_NAME, name.data());
    if (std::string_view{name.data()} == "caf.multiplexer") on_scheduler_thread();
  }
  void thread_terminates() final {}

 private:
  virtual void on_scheduler_thread() = 0;
};

inline std::size_t scheduler_threads_of(caf::actor_system& system) {
  return system.scheduler().num_workers();
}

inline caf::error make_reason(caf::message context) { return {1, category, std::move(context)}; }

inline bool is_ours(const caf::error& reason) { return reason.category() == category; }

inline caf::mailbox_element_ptr make_mail(caf::strong_actor_ptr sender, caf::message_id id,
                                          caf::message content) {
  return caf::make_mailbox_element(std::move(sender), id, {}, std::move(content));
}

inline caf::message take_content(caf::mailbox_element& mail) {
  return mail.move_content_to_message();
}

inline caf::message to_message(closure work) { return caf::make_message(std::move(work)); }

inline const handoff_mark* handoff_mark_in(const caf::message& content) {
  if (content.match_elements<closure>()) return &content.get_as<closure>(0).mark;
  if (content.match_elements<call_envelope>()) return &content.get_as<call_envelope>(0).mark;
  return nullptr;
}

inline caf::behavior receive_all(caf::event_based_actor& self, const handlers& given) {
  self.set_exit_handler([on_exit = given.on_exit](caf::exit_msg& exit) { on_exit(exit.reason); });
  self.set_error_handler([](caf::error&) {});
  self.set_down_handler(
      [on_down = given.on_down](caf::down_msg& down) { on_down(down.source.id(), down.reason); });
  self.set_default_handler(
      [on_message = given.on_message](caf::scheduled_actor*,
                                      caf::message_view& view) -> caf::result<caf::message> {
        auto content = view.move_content_to_message();
        on_message(content);
        return caf::delegated<caf::message>{};
      });
  return {[&self](const closure& work) {
    note_receiving_from(self.ctrl());
    work.run();
  }};
}

inline void await_response(caf::scheduled_actor& self, caf::message_id request,
                           std::optional<std::chrono::nanoseconds> limit, caf::behavior handler) {
  if (limit) {
    const auto rounded = std::chrono::ceil<std::chrono::microseconds>(*limit);
    self.request_response_timeout(caf::duration{rounded}, request);
  }
  self.add_multiplexed_response_handler(request.response_id(), std::move(handler));
}

/// Without this, the timeout of a request that was answered stays in memory until it is due.
inline void cancel_timeout(caf::scheduled_actor& self, caf::message_id request) {
  self.clock().cancel_request_timeout(&self, request.response_id());
}

/// An actor that gets to look at its mail, on the sender's thread, before its mailbox does.
class diverting_actor : public caf::event_based_actor {
 public:
  using event_based_actor::enqueue;
  using event_based_actor::event_based_actor;

  void enqueue(caf::mailbox_element_ptr mail, caf::execution_unit* context) override {
    if (!divert(mail)) event_based_actor::enqueue(std::move(mail), context);
  }

 private:
  virtual bool divert(caf::mailbox_element_ptr& mail) = 0;
};

#endif

// 1.x prefers monitors with callbacks, but those stay attached to a long-lived actor for ever.
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
inline void monitor(caf::event_based_actor& self, const caf::actor& whom) { self.monitor(whom); }
inline void demonitor(caf::event_based_actor& self, const caf::actor& whom) {
  self.demonitor(whom);
}
#pragma GCC diagnostic pop

}  // namespace bulkhead::internal::compat
