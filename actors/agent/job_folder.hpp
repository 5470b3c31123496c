#pragma once

#include <bulkhead/command.hpp>

#include "actors/nodes/file_sender.hpp"

namespace bulkhead::internal {

/// A private folder that takes the files sent with one command, and goes with all that it holds.
class job_folder {
 public:
  explicit job_folder(const std::filesystem::path& scratch);
  job_folder(const job_folder&) = delete;
  job_folder& operator=(const job_folder&) = delete;
  ~job_folder();

  const std::filesystem::path& path() const { return path_; }

  /// What goes wrong in these is kept for `finish`.
  void begin(const file_header& header);
  void write(std::string_view piece);
  /// Has the command run here, or says why it cannot.
  std::optional<failure> finish(command& job);

 private:
  void attempt(const auto& step);
  void close_file();
  /// The first link on the way to `relative`, which could lead to the very files that were sent.
  std::optional<std::filesystem::path> link_above(const std::filesystem::path& relative) const;

  std::filesystem::path path_;
  std::filesystem::path current_;
  unique_fd file_;
  std::optional<failure> problem_;
};

}  // namespace bulkhead::internal
