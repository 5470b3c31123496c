// A failure that comes from another machine, or from a process that lies.

#include <sys/stat.h>

#include <csignal>
#include <random>

#include "libcore/decisions/verdict.hpp"
#include "libcore/values/cause.hpp"
#include "libcore/wire/channel.hpp"
#include "libcore/wire/crash_record.hpp"
#include "libcore/worker/recorder.hpp"
#include "tests/debugging/mishaps.hpp"
#include "tests/support/fixture.hpp"

namespace test {
namespace {

using internal::crash_trigger;
using internal::recorded_trace;

const task travelling{"travelling", suffer};

const task scribbling{"scribbling", [](std::uint32_t chosen_seed) {
                        auto& header = *internal::recorder::attached();
                        auto& record = internal::channel::crash_record_of(header);
                        std::mt19937 random{chosen_seed};
                        std::generate_n(reinterpret_cast<char*>(&record), sizeof record,
                                        [&] { return static_cast<char>(random()); });
                        if (chosen_seed % 2 == 0) {
                          record.module_count = recorded_trace::most_modules;
                          record.call_count = recorded_trace::most_calls;
                          for (auto& module : record.call_modules)
                            module %= recorded_trace::most_modules;
                          for (auto& module : record.modules)
                            module = {0, 0xffff, 0, 0xff, module.build_id};
                        }
                        header.recorded = static_cast<crash_trigger>(3 + random() % 8);
                        std::raise(SIGKILL);
                      }};

recorded_trace recorded_in(const failure& error) {
  return detail::trace_state::of(error.backtrace)->recorded;
}

failure sent(const failure& error) {
  auto bytes = detail::encode(error, {});
  return detail::decode<failure>(bytes, {});
}

failure sent(const recorded_trace& recorded) {
  return sent(failure{.backtrace = detail::trace_state::make(recorded)});
}

}  // namespace

TEST_SUITE_BEGIN("debugging");

TEST_CASE_FIXTURE(fixture, "a backtrace from a copy of the program elsewhere is resolved here") {
  const scratch_folder folder;
  failure error;
  {
    auto chosen = options();
    chosen.worker_program = folder / "copy";
    std::filesystem::copy("/proc/self/exe", chosen.worker_program);
    error = runtime{chosen}.run(travelling, "abort").error();
    std::filesystem::remove(chosen.worker_program);
  }
  const auto here = sent(error).backtrace;
  const auto own = std::ranges::find(here, folder / "copy", &stack_trace::frame::module);
  REQUIRE(own != here.end());
  CHECK(contains(own->function, "give_up"));
  CHECK(own->file.ends_with("mishaps.cpp"));

  const failure outer{.detail = internal::detail_for_cause(error)};
  CHECK(to_string(sent(outer).cause()->backtrace) == to_string(here));
}

TEST_CASE_FIXTURE(fixture, "a file with another build id is not believed, nor opened if special") {
  const scratch_folder folder;
  REQUIRE(::mkfifo((folder / "fifo").c_str(), 0600) == 0);
  spit(folder / "text", "not a program");
  auto recorded = recorded_in(rt.run(travelling, "null").error());
  recorded.calls = {{0, recorded.calls.front().offset}};
  for (const std::string& path : {recorded.modules[0].path, folder / "fifo", folder / "text",
                                  folder / "gone", std::string{}}) {
    recorded.modules[0] = {"0123abcd", path};
    const auto trace = sent(recorded).backtrace;
    REQUIRE(trace.size() == 1);
    CHECK(trace[0].function.empty());
    CHECK(trace[0].file.empty());
    CHECK(trace[0].offset == recorded.calls[0].offset);
    CHECK_THROWS_AS(trace[1], std::out_of_range);
  }
  CHECK(to_string(sent({{{"ab", "/far/away/libx.so"}}, {{0, 0x1f}}}).backtrace) ==
        "  #0 libx.so+0x1f\n");
}

TEST_CASE_FIXTURE(fixture, "a file that a confined worker could have written is not parsed") {
  if (!can_confine(rt)) return;
  const scratch_folder folder;
  auto recorded = recorded_in(rt.run(travelling, "null").error());
  auto& [build_id, path] = recorded.modules[0];
  std::string bytes;
  for (std::size_t at = 0; at < build_id.size(); at += 2) {
    bytes += static_cast<char>(std::stoi(build_id.substr(at, 2), nullptr, 16));
  }
  // With another build id, only the path leads to it.
  auto program = slurp(path);
  program[program.find(bytes)] = build_id.starts_with("00") ? '\x11' : '\0';
  build_id.replace(0, 2, build_id.starts_with("00") ? "11" : "00");
  spit(path = folder / "planted", program);
  CHECK(sent(recorded).backtrace.front().function.empty());
}

TEST_CASE("damaged bytes and details give an error or a backtrace that can be read") {
  failure error{.kind = failure_kind::timeout,
                .backtrace = detail::trace_state::make(
                    {{{"ab12", "/nonexistent/a"}, {"", "b"}}, {{0, 1}, {1, 2}, {0xff, 3}}})};
  error.detail = internal::detail_for_cause(error);
  const auto whole = detail::encode(error, {});
  std::mt19937 random{seed()};
  int accepted = 0;
  for (int round = 0; round < 2000; ++round) {
    auto bytes = whole;
    bytes[random() % bytes.size()] = static_cast<char>(random() % 2 == 0 ? random() : random() % 9);
    try {
      const auto read = detail::decode<failure>(bytes, {});
      CHECK(read.backtrace.size() <= 3);
      CHECK(read.cause().value_or(read).backtrace.size() <= 3);
      ++accepted;
    } catch (const detail::codec_error&) {
      // That is the other right answer.
    }
  }
  CHECK((accepted > 0 && accepted < 2000));

  for (const auto* written : {"7", R"({"cause": "mine"})", R"({"cause": {"kind": "odd"}})"}) {
    CHECK_FALSE(task_error("", nlohmann::json::parse(written)).cause());
  }
  CHECK(detail::trace_state::make({{{"../x", ""}}, {{0, 1}}}).empty());
  CHECK(detail::trace_state::make({{}, {{0, 1}}}).empty());
  CHECK(detail::trace_state::make({{}, std::vector<recorded_trace::call>(129)}).empty());
}

TEST_CASE_FIXTURE(fixture, "a worker that scribbles over its record fails alone") {
  for (std::uint32_t round = 0; round < 24; ++round) {
    const auto error = rt.run(scribbling, seed() + round).error();
    CHECK(error.signal == SIGKILL);
    CHECK(error.backtrace.size() <= recorded_trace::most_calls);
  }
}

TEST_CASE("a verdict has a backtrace only if that shows why") {
  using internal::exceeded_limit;
  struct row {
    std::optional<failure> decided;
    internal::exit_report report;
    crash_trigger recorded;
    bool shown;
  };
  const std::vector<row> table{
      {{}, {.signal = SIGSEGV}, crash_trigger::bad_access, true},
      {{}, {.exit_code = 3}, crash_trigger::exited, true},
      {{}, {.signal = SIGKILL}, crash_trigger::thrown, false},
      {{}, {.signal = SIGKILL, .exceeded = exceeded_limit::memory}, crash_trigger::thrown, false},
      {{}, {.signal = SIGKILL, .exceeded = exceeded_limit::cpu_time}, crash_trigger::inquiry, true},
      {internal::timed_out(1s), {.signal = SIGKILL}, crash_trigger::inquiry, true},
      {internal::timed_out(1s), {.signal = SIGKILL}, crash_trigger::thrown, false},
      {internal::cancelled(), {.signal = SIGKILL}, crash_trigger::inquiry, false}};
  for (auto [decided, report, recorded, shown] : table) {
    report.crash = {recorded, detail::trace_state::make({{}, {{0xff, 1}}})};
    CHECK(internal::judge({.decided = decided, .report = report})->backtrace.empty() == !shown);
  }
}

TEST_SUITE_END();

}  // namespace test
