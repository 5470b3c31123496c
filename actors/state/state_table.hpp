#pragma once

#include <bulkhead/result.hpp>

#include "actors/state/file_claim.hpp"
#include "actors/state/sqlite.hpp"
#include "actors/state/state_owner.hpp"

namespace bulkhead::internal {

/// The format of a state file, which docs/services.md describes. For one thread at a time.
class state_table {
 public:
  /// Makes the file if there is none. A file that cannot be used is left as it is.
  static result<std::unique_ptr<state_table>> open(const std::string& path);

  /// These two take and give packed states, and throw. Outside a transaction a write commits.
  std::string read(const state_owner& owner);
  void write(const state_owner& owner, std::string_view packed);

  const sqlite_database& database() const { return database_; }

 private:
  explicit state_table(const std::string& path);

  const file_claim claim_;
  const sqlite_database database_;
  sqlite_database::statement select_;
  sqlite_database::statement replace_;
  sqlite_database::statement delete_;
};

}  // namespace bulkhead::internal
