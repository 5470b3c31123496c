#include "actors/state/sqlite.hpp"

#include <cstring>

#include "libcore/os/shared_library.hpp"

namespace bulkhead::internal {
namespace {

struct libsqlite : shared_library {
  libsqlite() : shared_library{"libsqlite3.so.0"} {}

  LIBRARY_FUNCTION(sqlite3_bind_blob64);
  LIBRARY_FUNCTION(sqlite3_bind_int64);
  LIBRARY_FUNCTION(sqlite3_bind_text64);
  LIBRARY_FUNCTION(sqlite3_close);
  LIBRARY_FUNCTION(sqlite3_column_blob);
  LIBRARY_FUNCTION(sqlite3_column_bytes);
  LIBRARY_FUNCTION(sqlite3_column_int64);
  LIBRARY_FUNCTION(sqlite3_db_config);
  LIBRARY_FUNCTION(sqlite3_errmsg);
  LIBRARY_FUNCTION(sqlite3_exec);
  LIBRARY_FUNCTION(sqlite3_finalize);
  LIBRARY_FUNCTION(sqlite3_get_autocommit);
  LIBRARY_FUNCTION(sqlite3_open_v2);
  LIBRARY_FUNCTION(sqlite3_prepare_v2);
  LIBRARY_FUNCTION(sqlite3_reset);
  LIBRARY_FUNCTION(sqlite3_step);
  LIBRARY_FUNCTION(sqlite3_system_errno);
};

const libsqlite& sqlite() {
  static const libsqlite loaded;
  if (loaded.missing() == nullptr) return loaded;
  throw sqlite_error{SQLITE_NOTFOUND, "libsqlite3.so.0 cannot be loaded; install libsqlite3-0"};
}

sqlite_error error_of(sqlite3* database, int status) {
  std::string what = sqlite().sqlite3_errmsg(database);
  if (const int cause = sqlite().sqlite3_system_errno(database);
      cause != 0 && (status == SQLITE_IOERR || status == SQLITE_CANTOPEN)) {
    what += std::string{" ("} + std::strerror(cause) + ')';
  }
  return {status, what};
}

/// SQLite takes a null pointer for NULL.
const char* start_of(std::string_view bytes) { return bytes.empty() ? "" : bytes.data(); }

}  // namespace

sqlite_database::statement::statement(sqlite3* database, const char* sql)
    : database_{database}, prepared_{nullptr, sqlite().sqlite3_finalize} {
  sqlite3_stmt* prepared = nullptr;
  const int status = sqlite().sqlite3_prepare_v2(database, sql, -1, &prepared, nullptr);
  prepared_.reset(prepared);
  check(status);
}

void sqlite_database::statement::check(int status) {
  if (status == SQLITE_OK) return;
  const auto error = error_of(database_, status);
  reset();
  throw sqlite_error{error};
}

sqlite_database::statement& sqlite_database::statement::text(std::string_view value) {
  check(sqlite().sqlite3_bind_text64(prepared_.get(), ++bound_, start_of(value), value.size(),
                                     SQLITE_STATIC, SQLITE_UTF8));
  return *this;
}

sqlite_database::statement& sqlite_database::statement::blob(std::string_view value) {
  check(sqlite().sqlite3_bind_blob64(prepared_.get(), ++bound_, start_of(value), value.size(),
                                     SQLITE_STATIC));
  return *this;
}

sqlite_database::statement& sqlite_database::statement::number(std::int64_t value) {
  check(sqlite().sqlite3_bind_int64(prepared_.get(), ++bound_, value));
  return *this;
}

bool sqlite_database::statement::step() {
  const int status = sqlite().sqlite3_step(prepared_.get());
  if (status == SQLITE_ROW) return true;
  if (status != SQLITE_DONE) check(status);
  reset();
  return false;
}

void sqlite_database::statement::reset() {
  sqlite().sqlite3_reset(prepared_.get());
  bound_ = 0;
}

std::string_view sqlite_database::statement::bytes_at(int column) const {
  const auto* bytes =
      static_cast<const char*>(sqlite().sqlite3_column_blob(prepared_.get(), column));
  return {bytes, static_cast<std::size_t>(sqlite().sqlite3_column_bytes(prepared_.get(), column))};
}

std::int64_t sqlite_database::statement::number_at(int column) const {
  return sqlite().sqlite3_column_int64(prepared_.get(), column);
}

sqlite_database::sqlite_database(const std::string& path)
    : database_{nullptr, sqlite().sqlite3_close} {
  sqlite3* opened = nullptr;
  const int status = sqlite().sqlite3_open_v2(path.c_str(), &opened,
                                              SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, nullptr);
  database_.reset(opened);
  if (status != SQLITE_OK) throw error_of(opened, status);
  checkpoint_on_close(false);
}

void sqlite_database::execute(const std::string& sql) const {
  const int status = sqlite().sqlite3_exec(database_.get(), sql.c_str(), nullptr, nullptr, nullptr);
  if (status != SQLITE_OK) throw error_of(database_.get(), status);
}

std::string sqlite_database::value_of(const char* sql) const {
  auto query = prepare(sql);
  return query.step() ? std::string{query.bytes_at(0)} : "";
}

bool sqlite_database::is_in_transaction() const {
  return sqlite().sqlite3_get_autocommit(database_.get()) == 0;
}

void sqlite_database::checkpoint_on_close(bool is_wanted) const {
  sqlite().sqlite3_db_config(database_.get(), SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, is_wanted ? 0 : 1,
                             nullptr);
}

}  // namespace bulkhead::internal
