// The link between a host and an agent, without either.

#include <sys/socket.h>

#include <random>

#include "actors/nodes/conversation.hpp"
#include "actors/nodes/launcher.hpp"
#include "actors/nodes/policy.hpp"
#include "tests/support/fixture.hpp"

namespace test {
namespace {

using internal::conversation;
using internal::message_kind;
using internal::multiplexer;

/// Both ends of a link, whose bytes move only when the test says so.
struct link_ends {
  link_ends() {
    for (const int end : {sockets.ours.get(), sockets.theirs.get()})
      ::fcntl(end, F_SETFL, O_NONBLOCK);
  }

  void open() {
    sending.emplace_back(host, host->open(""), 8_MiB, internal::conversation_hooks{[] {}});
    host->note(0, "");
    while (receiving.size() < sending.size()) carry(4096);
  }

  /// Up to this many bytes, each way.
  void carry(std::size_t most) {
    std::string bytes(most, '\0');
    const auto read = [&](const internal::unique_fd& from) {
      const auto count = std::max<ssize_t>(::read(from.get(), bytes.data(), most), 0);
      return std::string_view{bytes.data(), static_cast<std::size_t>(count)};
    };
    agent->take_in(read(sockets.theirs), {[&](std::string_view note) { notes += note; },
                                          [&](auto lane, std::string_view) {
                                            receiving.emplace_back(
                                                agent, lane, 8_MiB,
                                                internal::conversation_hooks{[] {}});
                                          }});
    host->take_in(read(sockets.ours), {});
  }

  internal::fd_pair sockets = internal::socket_pair(SOCK_STREAM);
  internal::reactor events;
  std::shared_ptr<multiplexer> host = std::make_shared<multiplexer>(sockets.ours.get(), events);
  std::shared_ptr<multiplexer> agent = std::make_shared<multiplexer>(sockets.theirs.get(), events);
  std::deque<conversation> sending;
  std::deque<conversation> receiving;
  std::string notes;
};

TEST_SUITE_BEGIN("unit");

TEST_CASE_FIXTURE(link_ends,
                  "each conversation's messages arrive whole and in order, however they are cut") {
  std::mt19937 random{seed()};
  std::array<std::deque<std::string>, 3> expected;
  for (std::size_t count = 0; count < expected.size(); ++count) open();
  const auto is_done = [&] {
    return std::ranges::all_of(expected, [](auto& left) { return left.empty(); });
  };
  for (int to_send = 600; to_send > 0 || !is_done();
       carry(1 + random() % (random() % 2 == 0 ? 9 : 200'000))) {
    const auto which = random() % expected.size();
    if (to_send-- > 0) {
      const auto size = random() % (to_send % 100 == 0 ? 3_MiB : 300);
      sending[which].send(message_kind::item,
                          expected[which].emplace_back(size, static_cast<char>(to_send)));
      sending[which].flush();
    }
    if (const auto* received = receiving[which].receive()) {
      REQUIRE((received->body == expected[which].at(0)));
      expected[which].pop_front();
    }
  }
}

TEST_CASE_FIXTURE(link_ends, "a conversation that is not read holds up neither notes nor others") {
  open();
  open();
  sending[0].send(message_kind::item, std::string(5_MiB, 'x'));
  sending[0].flush();
  sending[1].send(message_kind::item, "small");
  sending[1].flush();
  host->note(0, "kill");
  while (notes.empty() || receiving[1].receive() == nullptr) carry(4096);
  for (int count = 0; count < 100; ++count) carry(1_MiB);
  CHECK(sending[0].is_full());
}

TEST_CASE_FIXTURE(link_ends, "a host refuses more than it has given credit for") {
  open();
  std::string bytes;
  internal::append_packet(bytes,
                          {internal::packet_kind::data, 1, std::string(multiplexer::window, 'x')});
  host->take_in(bytes, {});
  CHECK_THROWS_AS(host->take_in(bytes, {}), internal::protocol_error);
}

TEST_CASE("a node holds quick items in reserve, and no slow ones") {
  CHECK(internal::depth_for(2, 10s, 20ms) == 2);
  CHECK(internal::depth_for(2, 10ms, 20ms) == 29);
  CHECK(internal::depth_for(64, 1s, 0ms) == 70);
  CHECK(internal::depth_for(2, 0ns, 1s) == 4098);
}

TEST_CASE("a launcher's words become one short line that is safe to print") {
  CHECK(internal::last_words("one\r\n\ntwo\x1b[2J\n") == "one / two?[2J");
  CHECK(internal::last_words(std::string(9000, 'x') + "\nlast\n") == "last");
}

TEST_SUITE_END();

}  // namespace
}  // namespace test
