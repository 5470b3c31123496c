// bench_commit COUNT: bare SQLite commits, with the settings of a state file. It has one prepared
// statement, and a table of one row.

#include <sqlite3.h>

#include <iostream>
#include <memory>

#include "bench/state.hpp"

int main(int argc, char** argv) {
  using bench::verify;
  const std::uint32_t count = argc == 2 ? static_cast<std::uint32_t>(std::stoul(argv[1])) : 1;
  const bench::scratch_database file;
  sqlite3* opened = nullptr;
  verify(sqlite3_open(file.path.c_str(), &opened) == SQLITE_OK);
  const std::unique_ptr<sqlite3, int (*)(sqlite3*)> database{opened, sqlite3_close};
  verify(sqlite3_exec(opened,
                      "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; "
                      "CREATE TABLE state (value BLOB); INSERT INTO state VALUES (NULL)",
                      nullptr, nullptr, nullptr) == SQLITE_OK);
  sqlite3_stmt* prepared = nullptr;
  verify(sqlite3_prepare_v2(opened, "UPDATE state SET value = ?", -1, &prepared, nullptr) ==
         SQLITE_OK);
  const std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)> update{prepared, sqlite3_finalize};
  std::cout << bench::nanoseconds_each(count, [&] {
    for (bench::hundred_bytes state{}; state[0] < count; ++state[0]) {
      sqlite3_bind_blob(prepared, 1, state.data(), sizeof state, SQLITE_STATIC);
      verify(sqlite3_step(prepared) == SQLITE_DONE && sqlite3_reset(prepared) == SQLITE_OK);
    }
  }) << '\n';
}
