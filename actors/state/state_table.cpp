#include "actors/state/state_table.hpp"

#include <bit>
#include <filesystem>

#include <boost/crc.hpp>

#include "libcore/os/file.hpp"
#include "libcore/wire/routing.hpp"

namespace bulkhead::internal {
namespace {

/// "Bkhd"
constexpr std::uint32_t application_id = 0x426b6864;
constexpr std::uint32_t format_version = 1;

constexpr char schema[] =
    "CREATE TABLE state (kind TEXT NOT NULL, behaviour TEXT NOT NULL, name TEXT NOT NULL, "
    "type TEXT NOT NULL, value BLOB NOT NULL, checksum INTEGER NOT NULL, "
    "PRIMARY KEY (kind, behaviour, name))";

class newer_format : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

std::string damage(const std::string& what) {
  return "it is damaged (" + what + "); restore it from a backup, or move it away to start anew";
}

std::uint32_t checksum_of(const state_owner& owner, const unpacked_state& state) {
  boost::crc_32_type sum;
  for (const auto part : std::initializer_list<std::string_view>{
           owner.kind, owner.behaviour, owner.name, state.type, state.value}) {
    sum.process_bytes(part.data(), part.size());
  }
  return sum.checksum();
}

/// The row has the type, the value and the checksum in its first columns.
unpacked_state state_in(const sqlite_database::statement& row, const state_owner& owner) {
  const unpacked_state state{row.bytes_at(0), row.bytes_at(1)};
  if (checksum_of(owner, state) == row.number_at(2)) return state;
  throw std::runtime_error{damage("the state of " + owner.label() + " has a wrong checksum")};
}

void check_identity(std::int64_t application, std::int64_t version) {
  if (application != application_id) {
    throw std::runtime_error{"it is another program's SQLite database; name another file"};
  }
  if (version > format_version) {
    throw newer_format{"it has the newer format " + std::to_string(version) +
                       ", and this release of Bulkhead reads format " +
                       std::to_string(format_version) + "; upgrade Bulkhead"};
  }
  if (version < 1) throw std::runtime_error{damage("it has no format version")};
}

/// SQLite may write to a file as soon as it reads it, so the file's header is looked at first.
const std::string& check_header(const file_claim& claim, const std::string& path) {
  if (std::endian::native != std::endian::little) {
    throw std::runtime_error{"its format needs a little-endian machine; leave state_file unset"};
  }
  constexpr std::size_t header_size = 100;
  const auto header = claim.first_bytes(header_size);
  std::error_code no_log;
  if (header.empty() && std::filesystem::file_size(path + "-wal", no_log) > 0 && !no_log) {
    throw std::runtime_error{damage("it is empty, but its -wal file is not")};
  }
  if (header.empty()) return path;
  if (header.size() < header_size || !header.starts_with("SQLite format 3")) {
    throw std::runtime_error{
        "it is no SQLite database, so it is another program's file or is damaged; name another "
        "file, or restore it from a backup"};
  }
  const auto number_at = [&](std::size_t offset) {
    std::uint32_t number = 0;
    for (const char byte : header.substr(offset, 4)) number = number << 8U | std::uint8_t(byte);
    return number;
  };
  check_identity(number_at(68), number_at(60));
  return path;
}

void check_contents(const sqlite_database& database) {
  check_identity(std::stoll(database.value_of("PRAGMA application_id")),
                 std::stoll(database.value_of("PRAGMA user_version")));
  if (const auto found = database.value_of("PRAGMA integrity_check(1)"); found != "ok") {
    throw std::runtime_error{damage(found.substr(found.rfind('\n') + 1))};
  }
  auto rows = database.prepare("SELECT type, value, checksum, kind, behaviour, name FROM state");
  const auto text_at = [&](int column) { return std::string{rows.bytes_at(column)}; };
  while (rows.step()) state_in(rows, {text_at(3), text_at(4), text_at(5)});
}

/// The identity goes into the file itself, before there is a write-ahead log.
const sqlite_database& prepare_file(const sqlite_database& database) {
  database.execute("PRAGMA busy_timeout = 1000; PRAGMA synchronous = FULL");
  const bool is_new = database.value_of("PRAGMA page_count") == "0";
  database.execute("BEGIN IMMEDIATE");
  if (is_new) {
    database.execute("PRAGMA application_id = " + std::to_string(application_id) +
                     "; PRAGMA user_version = " + std::to_string(format_version) + "; " + schema);
  }
  check_contents(database);
  database.execute("COMMIT; PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = 16777216");
  database.checkpoint_on_close(true);
  return database;
}

sqlite_database::statement& bind_owner(sqlite_database::statement& to, const state_owner& owner) {
  to.reset();
  return to.text(owner.kind).text(owner.behaviour).text(owner.name);
}

std::string explain_refusal(const sqlite_error& error) {
  if (error.code == SQLITE_BUSY || error.code == SQLITE_LOCKED) {
    return "it is locked by another program; end that program's transaction";
  }
  const bool is_damage =
      error.code == SQLITE_CORRUPT || error.code == SQLITE_NOTADB || error.code == SQLITE_ERROR;
  return is_damage ? damage(error.what()) : error.what();
}

}  // namespace

state_table::state_table(const std::string& path)
    : claim_{path},
      database_{check_header(claim_, path)},
      select_{prepare_file(database_).prepare(
          "SELECT type, value, checksum FROM state WHERE kind = ? AND behaviour = ? AND name = ?")},
      replace_{database_.prepare(
          "INSERT INTO state VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT (kind, behaviour, name) DO "
          "UPDATE "
          "SET type = excluded.type, value = excluded.value, checksum = excluded.checksum")},
      delete_{
          database_.prepare("DELETE FROM state WHERE kind = ? AND behaviour = ? AND name = ?")} {}

result<std::unique_ptr<state_table>> state_table::open(const std::string& path) {
  const auto refusal = [&](failure_kind kind, const std::string& why) {
    return failure{kind, "the state file '" + path + "' cannot be used: " + why};
  };
  try {
    return std::unique_ptr<state_table>{new state_table{path}};
  } catch (const newer_format& error) {
    return refusal(failure_kind::version_mismatch, error.what());
  } catch (const sqlite_error& error) {
    return refusal(failure_kind::start_failed, explain_refusal(error));
  } catch (const std::exception& error) {
    return refusal(failure_kind::start_failed, explain_writing(error, "free some space"));
  }
}

std::string state_table::read(const state_owner& owner) {
  if (!bind_owner(select_, owner).step()) return {};
  // An open query would keep later writes from being committed.
  const std::shared_ptr<void> at_the_end{nullptr, [this](void* /*none*/) { select_.reset(); }};
  return pack_state(state_in(select_, owner));
}

void state_table::write(const state_owner& owner, std::string_view packed) {
  if (claim_.is_deleted())
    throw std::runtime_error{
        "it was deleted or replaced while in use, so the program must be restarted"};
  if (packed.empty()) {
    bind_owner(delete_, owner).step();
    return;
  }
  const auto state = unpack_state(packed);
  bind_owner(replace_, owner)
      .text(state.type)
      .blob(state.value)
      .number(checksum_of(owner, state))
      .step();
}

}  // namespace bulkhead::internal
