// The state file: its format, the files that are refused, and a disk that is full.

#include <sys/resource.h>

#include <random>

#include "actors/state/sqlite.hpp"
#include "tests/life/footprint.hpp"
#include "tests/services/ledger.hpp"

namespace test {
namespace {

using internal::sqlite_database;

enum class colour : std::uint8_t { red, green };

/// One of each encoding that docs/services.md lists.
struct every_kind {
  std::int32_t number = 0;
  double fraction = 0;
  bool flag = false;
  char letter = 0;
  colour shade = colour::red;
  std::string text;
  std::optional<std::uint16_t> maybe;
  std::vector<std::int64_t> list;
  std::map<std::string, std::pair<float, bool>> table;
  std::array<std::uint8_t, 2> pair{};
  std::variant<std::monostate, std::string> either;
  std::chrono::milliseconds span{};
  std::chrono::sys_seconds moment{};
  nlohmann::json document;

  bool operator==(const every_kind&) const = default;
};

every_kind sample_of_every_kind() {
  return {-7,
          0.5,
          true,
          'z',
          colour::green,
          "tëxt",
          513,
          {1, -2},
          {{"a", {1.5F, true}}},
          {3, 4},
          {"right"},
          1500ms,
          std::chrono::sys_seconds{1'700'000'000s},
          nlohmann::json::parse(R"({"list": [null, true, -1, 2, 0.25, "six"]})")};
}

struct archivist {
  result<void> store(context& ctx) const { return ctx.save(sample_of_every_kind()); }
  result<bool> has_sample(context& ctx) const {
    every_kind found;
    return ctx.restore(found).transform([&](bool) { return found == sample_of_every_kind(); });
  }
};

const behaviour<archivist()> archivists{"archivist"};
const method storing{archivists, "store", &archivist::store};
const method has_sample{archivists, "has_sample", &archivist::has_sample};

void write_like_the_fixture(const std::string& path) {
  runtime rt{with_file(path)};
  REQUIRE(add_to(rt.keyed(ledgers).value()["alice"], 1));
  REQUIRE(add_to(rt.spawn(ledgers, "", {.name = "bob"}).value(), 20));
  const auto tree =
      supervise(rt, {}, {{"bank", as_supervisor({}, {{"till", as_worker(ledgers, "")}})}});
  REQUIRE(add_to(tree.value().ref<ledger>("bank/till").value(), 300));
  REQUIRE(rt.spawn(archivists, {.name = "archive"}).value().call(storing));
}

std::string rows_of(const std::string& path) {
  return sqlite_database{path}.value_of(
      "SELECT group_concat(row, char(10)) FROM (SELECT kind || behaviour || name || type || "
      "hex(value) || checksum AS row FROM state ORDER BY kind, behaviour, name)");
}

std::string refusal_of(const std::string& path) {
  runtime rt{with_file(path)};
  return why(rt.keyed(ledgers));
}

struct state_files : fixture {
  /// A file with the state of 300 keys, each a total of 1.
  std::string filled(const std::string& name) const {
    const auto path = folder / name;
    runtime own{with_file(path)};
    const auto all = own.keyed(ledgers, {}, {.isolation = isolation::in_process}).value();
    for (int key = 0; key < 300; ++key) REQUIRE(add_to(all[key], 1) == 1);
    return path;
  }

  static void check_is_refused_and_kept(const std::string& path, const std::string& cause) {
    const auto before = slurp(path);
    const auto refusal = refusal_of(path);
    CHECK_MESSAGE(contains(refusal, cause), refusal);
    CHECK(contains(refusal, path));
    CHECK((slurp(path) == before));
  }

  scratch_folder folder;
};

/// Files of this process cannot grow past the limit, as on a disk that is full.
class file_size_limit {
 public:
  explicit file_size_limit(rlim_t bytes) {
    ::getrlimit(RLIMIT_FSIZE, &before_);
    const rlimit lowered{bytes, before_.rlim_max};
    REQUIRE(::setrlimit(RLIMIT_FSIZE, &lowered) == 0);
  }
  file_size_limit(const file_size_limit&) = delete;
  file_size_limit& operator=(const file_size_limit&) = delete;
  ~file_size_limit() { ::setrlimit(RLIMIT_FSIZE, &before_); }

 private:
  rlimit before_{};
};

}  // namespace

TEST_SUITE_BEGIN("services");

TEST_CASE_FIXTURE(state_files,
                  "a state file of format 1 opens whole, and is still what is written") {
  const auto stored = folder / "stored.db";
  spit(stored, slurp(program("test_state-format-1.db")));
  write_like_the_fixture(folder / "new.db");
  CHECK(rows_of(folder / "new.db") == rows_of(stored));

  runtime own{with_file(stored)};
  CHECK(add_to(own.keyed(ledgers).value()["alice"], 1) == 2);
  CHECK(own.spawn(ledgers, "", {.name = "bob"}).value().call(&ledger::total) == 20);
  const auto tree =
      supervise(own, {}, {{"bank", as_supervisor({}, {{"till", as_worker(ledgers, "")}})}});
  CHECK(tree.value().ref<ledger>("bank/till").value().call(&ledger::total) == 300);
  CHECK(own.spawn(archivists, {.name = "archive"}).value().call(has_sample) == true);
}

TEST_CASE_FIXTURE(state_files, "a foreign, newer or unusable file is refused, and left as it is") {
  spit(folder / "notes", "not a database\n");
  check_is_refused_and_kept(folder / "notes", "no SQLite database");

  spit(folder / "foreign", "");
  sqlite_database{folder / "foreign"}.execute("PRAGMA journal_mode = WAL; CREATE TABLE state (x)");
  check_is_refused_and_kept(folder / "foreign", "another program's SQLite database");

  // The newer version is only in the write-ahead log at first.
  const auto newer = filled("newer");
  sqlite_database{newer}.execute("PRAGMA user_version = 2");
  check_is_refused_and_kept(newer, "upgrade Bulkhead");
  sqlite_database{newer}.execute("PRAGMA wal_checkpoint");
  check_is_refused_and_kept(newer, "version_mismatch");

  CHECK(contains(refusal_of(folder.path), "no regular file"));
  CHECK(contains(refusal_of(folder / "missing/state.db"), "No such file or directory"));
}

TEST_CASE_FIXTURE(state_files, "a file that another runtime or program has locked is refused") {
  const auto path = folder / "state.db";
  {
    runtime first{with_file(path)};
    const auto one = first.keyed(ledgers).value()["one"];
    CHECK(add_to(one, 1) == 1);
    CHECK(contains(refusal_of(path), "locked by another runtime"));
    const auto second = rt.run(exec, {{program("test_depositor"), path, folder.path, "1", "0"}});
    CHECK(contains(second.error().output.err, "locked by another runtime"));
    CHECK(add_to(one, 1) == 2);
  }
  {
    const sqlite_database other{path};
    other.execute("BEGIN IMMEDIATE");
    CHECK(contains(refusal_of(path), "locked by another program"));
  }
  CHECK(refusal_of(path) == "ok");
}

TEST_CASE_FIXTURE(state_files, "a damaged file is refused, or else has lost nothing") {
  const auto whole = slurp(filled("whole"));
  const auto rows = rows_of(folder / "whole");
  std::mt19937 random{seed()};
  int refused = 0;
  for (int round = 0; round < 150; ++round) {
    auto bytes = whole;
    const auto at = 1 + random() % (bytes.size() - 1);
    INFO("seed ", seed(), ", round ", round, ", byte ", at);
    if (round % 3 == 0) {
      bytes.resize(at);
    } else if (round % 3 == 1) {
      bytes[at] = static_cast<char>(bytes[at] ^ 1 << random() % 8);
    } else {
      bytes.replace(at / 512 * 512, 512, 512, '\0');
    }
    const auto path = folder / std::to_string(round);
    spit(path, bytes);
    runtime own{{.state_file = path}};
    if (own.find<ledger>("nobody") == failure_kind::actor_down) {
      CHECK((rows_of(path) == rows));
    } else {
      ++refused;
      CHECK((slurp(path) == bytes));
    }
  }
  CHECK(refused > 75);
}

TEST_CASE_FIXTURE(state_files, "a full disk fails the call, and costs neither state nor the tree") {
  runtime own{with_file(folder / "state.db")};
  const auto tree = supervise(own, {.max_restarts = 0}, {{"w", as_worker(ledgers, "")}}).value();
  const auto one = tree.ref<ledger>("w").value();
  CHECK(add_to(one, 1) == 1);
  {
    // Above the memory that workers share with the host, which counts as files too.
    const file_size_limit full{2_MiB};
    const auto failed = one.call(&ledger::save_text, std::string(3_MiB, 'x'));
    CHECK(contains(why(failed), "runtime_error: the state of the path 'w' could not be written"));
    CHECK(one.call(&ledger::total) == 1);
  }
  CHECK(add_to(one, 1) == 2);
  CHECK(tree.stop());
}

TEST_CASE_FIXTURE(state_files, "nothing is acknowledged once the file has been deleted") {
  runtime own{with_file(folder / "state.db")};
  const auto one = own.keyed(ledgers).value()["one"];
  CHECK(add_to(one, 1) == 1);
  REQUIRE(::unlink((folder / "state.db").c_str()) == 0);
  CHECK(contains(why(add_to(one, 1)), "deleted or replaced while in use"));
}

TEST_CASE_FIXTURE(state_files, "a program without a state file does not load SQLite") {
  const auto loaded = rt.run(exec, {.argv = {program("bulkhead"), "run", "--", "true"},
                                    .environment = {{"LD_DEBUG", "libs"}}});
  CHECK(contains(loaded.value().err, "libcaf_core"));
  CHECK(!contains(loaded.value().err, "sqlite"));
}

TEST_SUITE_END();
TEST_SUITE_BEGIN("service-life");

TEST_CASE_FIXTURE(state_files, "any number of keys pass through 8 slots, and the host stays flat") {
  const long keys = amount_for("BULKHEAD_TEST_KEYS", 2000);
  runtime own{with_file(folder / "state.db")};
  const auto all = own.keyed(ledgers, {}, capped()).value();
  const auto pass = [&](long first, long end) {
    std::deque<future<long>> open;
    for (long key = first; key < end || !open.empty(); ++key) {
      if (key < end) open.push_back(all[key].ask(&ledger::add, {key, ""}));
      if (open.size() <= 32 && key < end) continue;
      REQUIRE(why(open.front().get()) == "ok");
      open.pop_front();
    }
  };
  pass(0, keys / 4);
  const auto before = footprint::heap_now();
  pass(keys / 4, keys);
  // SQLite's cache of pages may still be filling. It takes about 60 bytes for each key.
  const auto allowed = 400_KiB + std::min<std::size_t>(static_cast<std::size_t>(keys) * 60, 2_MiB);
  MESSAGE("the heap went from ", before, " to ", footprint::heap_now(), " bytes");
  CHECK(footprint::heap_now() < before + allowed);
  CHECK(own.snapshot().peak_slots_held <= 8);
  for (long key = 0; key < keys; key += keys / 20) CHECK(all[key].call(&ledger::total) == key);
}

TEST_SUITE_END();

}  // namespace test
