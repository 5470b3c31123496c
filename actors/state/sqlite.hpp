#pragma once

#include <sqlite3.h>

#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>

// The little of SQLite that a state file needs. The library is loaded when a file is first opened,
// so that other programs do not pay for it at their start.
namespace bulkhead::internal {

class sqlite_error : public std::runtime_error {
 public:
  sqlite_error(int code, const std::string& what) : std::runtime_error{what}, code{code} {}

  /// A primary result code, such as SQLITE_FULL.
  int code;
};

/// One connection, for one thread at a time. Its functions throw `sqlite_error`.
class sqlite_database {
 public:
  class statement {
   public:
    /// Binds the next parameter. The bytes must stay valid until `reset`.
    statement& text(std::string_view value);
    statement& blob(std::string_view value);
    statement& number(std::int64_t value);
    /// True if there is a row. Otherwise the statement is done, and has been reset.
    bool step();
    void reset();

    /// A column of the present row. The view is valid until the next step.
    std::string_view bytes_at(int column) const;
    std::int64_t number_at(int column) const;

   private:
    friend class sqlite_database;
    statement(sqlite3* database, const char* sql);
    void check(int status);

    sqlite3* database_;
    std::unique_ptr<sqlite3_stmt, int (*)(sqlite3_stmt*)> prepared_;
    int bound_ = 0;
  };

  /// The file must exist.
  explicit sqlite_database(const std::string& path);

  /// A statement must be destroyed before its database.
  statement prepare(const char* sql) const { return {database_.get(), sql}; }
  /// Runs any number of statements.
  void execute(const std::string& sql) const;
  /// The first column of the first row, as text.
  std::string value_of(const char* sql) const;
  bool is_in_transaction() const;
  /// Whether closing the connection moves the write-ahead log into the file. At first it does not.
  void checkpoint_on_close(bool is_wanted) const;

 private:
  std::unique_ptr<sqlite3, int (*)(sqlite3*)> database_;
};

}  // namespace bulkhead::internal
