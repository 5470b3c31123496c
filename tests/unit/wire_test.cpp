#include <list>
#include <random>

#include "libcore/wire/frame.hpp"
#include "libcore/wire/options.hpp"
#include "libcore/wire/records.hpp"
#include "tests/support/fixture.hpp"

namespace test {
namespace {

using nlohmann::json;

std::string random_bytes(std::mt19937& random, std::size_t most) {
  std::string bytes(random() % (most + 1), '\0');
  std::ranges::generate(bytes, [&] { return static_cast<char>(random()); });
  return bytes;
}

json random_json(std::mt19937& random, int depth) {
  const std::vector<json> leaves{nullptr,
                                 true,
                                 -static_cast<long>(random()),
                                 random(),
                                 1e-300,
                                 random_bytes(random, 9),
                                 json::binary({1, 2}, 7)};
  if (depth == 0 || random() % 3 == 0) return leaves[random() % leaves.size()];
  auto value = random() % 2 == 0 ? json::array() : json::object();
  for (auto count = random() % 4; count > 0; --count) {
    (value.is_array() ? value.emplace_back() : value[random_bytes(random, 4)]) =
        random_json(random, depth - 1);
  }
  return value;
}

struct test_ring {
  internal::ring_positions positions{};
  std::vector<char> memory = std::vector<char>(internal::ring_capacity);
  internal::ring_writer writer{positions, memory.data()};
  internal::ring_reader reader{positions, memory.data()};
};

}  // namespace

TEST_SUITE_BEGIN("unit");

TEST_CASE("random values survive encoding, and damaged encodings only ever throw") {
  using value = std::tuple<json, std::list<std::string>, std::optional<std::set<int>>>;
  std::mt19937 random{seed()};
  for (int round = 0; round < 500; ++round) {
    const value sent{random_json(random, 4), {random_bytes(random, 20)}, std::set{round}};
    auto bytes = detail::encode(sent, {});
    REQUIRE((detail::decode<value>(bytes, {}) == sent));

    auto shorter = bytes.substr(0, random() % bytes.size());
    CHECK_THROWS_AS(detail::decode<value>(shorter, {}), detail::codec_error);
    bytes[random() % bytes.size()] = static_cast<char>(random());
    result<std::string> damaged{bytes};
    const auto read = detail::decode_reply<value>(damaged, {});
    CHECK((read || status(read) == "runtime_error"));
  }
}

TEST_CASE("the size limit bounds what a message decodes to") {
  auto bytes = detail::encode(json(std::vector<std::nullptr_t>(1000)), {});
  CHECK(bytes.size() < 2000);
  CHECK_THROWS_AS(detail::decode<json>(bytes, {.bytes = 2000}), detail::codec_error);
}

TEST_CASE("frames of any size cross a ring in order, however the two ends take turns") {
  std::mt19937 random{seed()};
  test_ring ring;
  internal::frame_reader frames{1_MiB};
  std::deque<std::string> in_flight;
  std::optional<internal::outgoing_frame> writing;
  for (int received = 0; received < 300;) {
    if (random() % 2 == 0) {
      if (!writing) {
        in_flight.push_back(random_bytes(random, random() % 30 == 0 ? 600'000 : 100));
        writing.emplace(internal::frame_kind::row, received + in_flight.size() - 1,
                        in_flight.back());
      }
      if (writing->write_to(ring.writer)) writing.reset();
      ring.writer.publish();
    } else if (const auto* whole = frames.read_from(ring.reader)) {
      REQUIRE(whole->call == static_cast<internal::call_id>(received));
      REQUIRE((whole->body == in_flight.front()));
      in_flight.pop_front();
      ++received;
    }
    ring.reader.release();
  }
}

TEST_CASE("a ring with impossible positions is refused") {
  test_ring ring;
  ring.positions.written = internal::ring_capacity + 1;
  CHECK_THROWS_AS(ring.reader.available(), internal::protocol_error);
  ring.positions.read = 1;
  CHECK_THROWS_AS(ring.writer.room(internal::ring_capacity + 1), internal::protocol_error);
}

TEST_CASE("sizes are read in powers of 1024") {
  for (const auto* text :
       {"64M", "64m", "64mb", "64MiB", "64 MB", "65536K", "67108864", ".0625G"}) {
    CHECK(parse_size(text).value() == 64_MiB);
  }
  CHECK(parse_size("1.5G").value() == 1536_MiB);
  for (const auto* text : {"", "M", "-1", "1e3", "1.5", "1.2.3M", "64M2", "99999999T"}) {
    CHECK(contains(why(parse_size(text)), "write it like 64M"));
  }
  CHECK(contains(why(parse_size("64Q")), "unknown unit 'q'"));
  CHECK(contains(why(parse_size("1,5G")), "ambiguous"));
}

TEST_CASE("durations are sums of parts") {
  CHECK(parse_duration("250ms").value() == 250ms);
  CHECK(parse_duration("0.2").value() == 200ms);
  CHECK(parse_duration("1h30m").value() == 90min);
  for (const auto* text : {"", "s", "-1", "1h30", "5x", "inf", "1,5s", "9999999999h"}) {
    CHECK(contains(why(parse_duration(text)), "write it like 250ms"));
  }
}

TEST_CASE("what is formatted can be read back to three digits") {
  std::mt19937_64 random{seed()};
  for (int round = 0; round < 1000; ++round) {
    const auto amount = random() >> (8 + random() % 55);
    const auto close = doctest::Approx(static_cast<double>(amount)).epsilon(0.006);
    CHECK(static_cast<double>(parse_size(format_size(amount)).value()) == close);
    const std::chrono::nanoseconds time{amount};
    CHECK(static_cast<double>(parse_duration(format_duration(time))->count()) == close);
  }
}

TEST_CASE("a run's options cross whole, with only the fact that there is a sink") {
  const auto held = std::make_shared<int>();
  const std::stop_source stop;
  const run_options sent{.memory = 64_MiB,
                         .concurrency = 7,
                         .stop = stop.get_token(),
                         .on_progress = [held](const progress& /*step*/) {},
                         .trace = {{"request", 3}},
                         .confine = confinement{.allow_read = {"/data"}},
                         .linger = 2s};
  auto bytes = detail::encode(sent, internal::own_limits);
  const auto arrived = detail::decode<run_options>(bytes, internal::own_limits);
  CHECK(detail::encode(arrived, internal::own_limits) ==
        detail::encode(sent, internal::own_limits));
  CHECK((arrived.memory == sent.memory && arrived.concurrency == 7 && arrived.trace == sent.trace));
  CHECK((arrived.confine == sent.confine && arrived.linger == sent.linger));
  CHECK((arrived.on_progress && !arrived.on_output && !arrived.stop.stop_possible()));

  const auto kept = internal::without_sinks(sent);
  CHECK((kept.on_progress && kept.stop.stop_possible() && held.use_count() == 2));
}

TEST_SUITE_END();

}  // namespace test
