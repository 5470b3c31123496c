// The link between a host and an agent, without either.

#include <sys/socket.h>

#include <random>

#include "actors/nodes/launcher.hpp"
#include "actors/nodes/node_stream.hpp"
#include "actors/nodes/policy.hpp"
#include "actors/nodes/slurm_details.hpp"
#include "tests/support/fixture.hpp"

namespace test {
namespace {

using internal::frame_kind;
using internal::multiplexer;
using internal::node_stream;

/// Both ends of a link, whose bytes move only when the test says so.
struct link_ends {
  link_ends() {
    for (const int end : {sockets.ours.get(), sockets.theirs.get()})
      ::fcntl(end, F_SETFL, O_NONBLOCK);
  }

  void open() {
    sending.emplace_back(host, host->open(""), 8_MiB, internal::stream_hooks{[] {}});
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
                                            receiving.emplace_back(agent, lane, 8_MiB,
                                                                   internal::stream_hooks{[] {}});
                                          }});
    host->take_in(read(sockets.ours), {});
  }

  internal::fd_pair sockets = internal::socket_pair(SOCK_STREAM);
  internal::reactor events;
  std::shared_ptr<multiplexer> host = std::make_shared<multiplexer>(sockets.ours.get(), events);
  std::shared_ptr<multiplexer> agent = std::make_shared<multiplexer>(sockets.theirs.get(), events);
  std::deque<node_stream> sending;
  std::deque<node_stream> receiving;
  std::string notes;
};

TEST_SUITE_BEGIN("unit");

TEST_CASE_FIXTURE(link_ends,
                  "each stream's frames arrive whole and in order, however they are cut") {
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
      sending[which].send(frame_kind::request, 0,
                          expected[which].emplace_back(size, static_cast<char>(to_send)));
      sending[which].flush();
    }
    if (const auto* received = receiving[which].receive()) {
      REQUIRE((received->body == expected[which].at(0)));
      expected[which].pop_front();
    }
  }
}

TEST_CASE_FIXTURE(link_ends, "a stream that is not read holds up neither notes nor others") {
  open();
  open();
  sending[0].send(frame_kind::request, 0, std::string(5_MiB, 'x'));
  sending[0].flush();
  sending[1].send(frame_kind::request, 0, "small");
  sending[1].flush();
  host->note(0, "kill");
  while (notes.empty() || receiving[1].receive() == nullptr) carry(4096);
  for (int count = 0; count < 100; ++count) carry(1_MiB);
  CHECK(sending[0].is_full());
}

TEST_CASE_FIXTURE(link_ends, "a host refuses more than it has given credit for") {
  open();
  std::string bytes;
  internal::append_frame(bytes, internal::frame_kind::stream_data, 1,
                         std::string(multiplexer::window, 'x'));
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

TEST_CASE("a refused login is told from a node that is out of reach") {
  CHECK(internal::is_refused_login("me@a: Permission denied (publickey,password)."));
  CHECK(internal::is_refused_login("Received disconnect: 2: Too many authentication failures"));
  CHECK(internal::is_refused_login("Host key verification failed."));
  CHECK_FALSE(internal::is_refused_login("ssh: connect to host a port 22: Connection refused"));
  CHECK_FALSE(internal::is_refused_login("mkdir: /home/me: Permission denied"));
}

TEST_CASE("a step asks for all that its own job has on its node") {
  const auto gres_for = [](const std::string& first, const std::string& second = "") {
    const auto shares = internal::shares_of(
        "7",
        "JobId=70 JobName=other\n     Nodes=z CPU_IDs=0 Mem=1 GRES=gpu:8(IDX:0-7)\n\n"
        "JobId=7 JobName=this\n   NumNodes=3\n     Nodes=a[1-2] CPU_IDs=0-1 Mem=512 GRES=" +
            first + "\n     Nodes=b CPU_IDs=0 Mem=64 GRES=" + second + '\n');
    REQUIRE(shares.size() == 2);
    CHECK(shares[0].hosts == "a[1-2]");
    CHECK(shares[0].megabytes == 512);
    return shares[0].gres.value_or("unsaid") + ' ' + shares[1].gres.value_or("unsaid");
  };
  CHECK(gres_for("") == "unsaid unsaid");
  CHECK(gres_for("scratch(CNT:64)") == "unsaid unsaid");
  CHECK(gres_for("gpu:2(IDX:0-1)") == "gpu:2 none");
  CHECK(gres_for("gpu:a100:2(IDX:0,3),gpu:t4:1(IDX:4)", "gpu:1(IDX:0)") == "gpu:3 gpu:1");
  CHECK(gres_for("gpu:1(IDX:0),scratch:ssd(CNT:64)") == "gpu:1,scratch:64 none");
  CHECK(gres_for("gpu:2(IDX:0-1),shard:8(4/4,4/4)") == "gpu:2 none");
}

TEST_SUITE_END();

}  // namespace
}  // namespace test
