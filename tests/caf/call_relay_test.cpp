// The caller's end of a call between actor systems, against a peer that breaks the protocol.

#include "actors/embed/call_relay.hpp"

#include "tests/caf/caf_fixture.hpp"

namespace test {

TEST_SUITE_BEGIN("caf");

TEST_CASE_FIXTURE(application, "a peer's bad event fails the call, and never reaches the caller") {
  using namespace internal;
  std::string event = "junk";
  SUBCASE("it cannot be decoded") {}
  SUBCASE("no worker sends it") { event = detail::encode(side_event{passed_output{}}, own_limits); }
  const auto peer = in_actor([event](self_ptr self) -> caf::behavior {
    return {[self, event](std::uint64_t, const std::string&, const std::string&) {
      frame_writer frames;
      frames.send(frame_kind::event, only_call, event);
      frames.send(frame_kind::reply, only_call);
      send_mail(self->current_sender(), pack(frames), {}, self->ctrl());
      return caf::delegated<caf::message>{};
    }};
  });
  const inbox<bool> finished;
  const auto pending = std::make_shared<pending_call>();
  pending->set_argument([](const auto& limits) { return detail::encode_argument(0, limits); });
  pending->on_delivery = [finished](pending_call& one) { finished.put(one.is_finished()); };
  send_remote_call(peer, pending);
  CHECK(finished.take());
  const auto delivered = pending->take();
  CHECK(delivered.frames.empty());
  REQUIRE(delivered.reply);
  CHECK(contains(why(*delivered.reply), "cannot be read"));
  send_exit(peer, caf::exit_reason::user_shutdown);
}

TEST_SUITE_END();

}  // namespace test
