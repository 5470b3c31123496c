// `expose` for a CAF actor. An in-process actor stands in for it, and answers each call later.

#include <bulkhead/caf.hpp>

#include "actors/embed/intake.hpp"
#include "actors/embed/server.hpp"
#include "actors/refs/spawning.hpp"
#include "actors/runtime/core_of.hpp"

namespace bulkhead::internal {
namespace {

/// The sender of the requests. It takes each response on the thread that sends it. Thread-safe.
class requester final : public compat::diverting_actor {
 public:
  using diverting_actor::diverting_actor;

  caf::behavior make_behavior() override {
    return {[](caf::unit_t) {}};
  }

  void request(const caf::actor& target, const detail::method_entry& method, std::string& argument,
               detail::port& port) {
    if (auto mistake = check_plain(method)) return port.fail(std::move(*mistake));
    caf::message content;
    try {
      content = as_plain_request(method, argument, port.limits());
    } catch (const std::exception& error) {
      return port.refuse_argument(error);
    }
    const auto id = caf::make_message_id(++last_request_);
    open_request added{&method, port.defer()};
    open_.with([&](auto& all) { all.emplace(id.response_id().integer_value(), std::move(added)); });
    send_mail(caf::actor_cast<caf::strong_actor_ptr>(target), std::move(content), id, ctrl());
  }

  /// No response will be passed on any more.
  void forget_requests() { open_.exchange({}); }

 private:
  struct open_request {
    const detail::method_entry* method;
    std::shared_ptr<detail::deferred_call> call;
  };

  bool divert(caf::mailbox_element_ptr& mail) override {
    const auto answered =
        open_.with([&](auto& all) { return all.extract(mail->mid.integer_value()); });
    if (!answered) return true;
    const auto& [method, call] = answered.mapped();
    auto answer = from_plain_response(*method, compat::take_content(*mail), call->limits());
    answer ? call->reply(*answer) : call->fail(std::move(answer.error()));
    return true;
  }

  /// Only the stand-in's thread uses it.
  std::uint64_t last_request_ = 0;
  guarded<std::map<std::uint64_t, open_request>> open_;
};

/// The stand-in's object.
struct caf_target {
  caf_target(caf::actor sender, caf::actor target)
      : sender{std::move(sender)}, target{std::move(target)} {}
  ~caf_target() { requests().forget_requests(); }

  requester& requests() const {
    return static_cast<requester&>(*caf::actor_cast<caf::abstract_actor*>(sender));
  }

  caf::actor sender;
  caf::actor target;
};

std::shared_ptr<detail::entry> with_forwarding_methods(const detail::entry& declared) {
  auto copy = std::make_shared<detail::entry>(declared);
  for (auto& method : copy->methods) {
    auto forwarding = std::make_shared<detail::method_entry>(*method);
    forwarding->invoke = [method](void* self, std::string& argument, detail::port& port) {
      const auto& to = *static_cast<caf_target*>(self);
      to.requests().request(to.target, *method, argument, port);
    };
    method = std::move(forwarding);
  }
  return copy;
}

}  // namespace
}  // namespace bulkhead::internal

bulkhead::result<bulkhead::detail::actor_address> bulkhead::detail::expose_caf_actor(
    runtime& rt, const std::shared_ptr<entry>& behaviour, const caf::actor& target,
    worker_options options) {
  using namespace internal;
  const auto core = core_of(rt);
  if (auto refusal = check_attached(*core)) return std::move(*refusal);
  if (!target) return invalid_request("the CAF actor to expose is null");
  caf::actor sender;
  core->actors().with_system(
      [&](caf::actor_system& system) { sender = system.spawn<requester, caf::hidden>(); });
  if (!sender) return runtime_gone();
  auto exposed =
      expose_and_wait(core, with_forwarding_methods(*behaviour),
                      std::make_shared<caf_target>(std::move(sender), target), std::move(options));
  if (!exposed) return exposed;
  target->attach_functor([address = *exposed](const caf::error& reason) {
    // It fails only if the runtime has ended.
    static_cast<void>(is_normal(reason) ? stop_actor(address) : kill_actor(address));
  });
  return exposed;
}
