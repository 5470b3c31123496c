#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "actors/nodes/file_sender.hpp"

namespace bulkhead::internal {

/// The files that one command has left on a node, on their way to their places here. None appears
/// before all have arrived.
class fetched_files {
 public:
  explicit fetched_files(std::vector<std::filesystem::path> places) : places_{std::move(places)} {}
  fetched_files(const fetched_files&) = delete;
  fetched_files& operator=(const fetched_files&) = delete;
  ~fetched_files();

  /// These throw `protocol_error` for a file that was not asked for. What goes wrong here is kept
  /// for `commit`.
  void begin(const file_header& header);
  void write(std::string_view piece);
  /// Returns what went wrong, if anything did.
  std::optional<std::string> commit();

 private:
  struct part {
    unique_fd file;
    /// Beside its place.
    std::filesystem::path name;
    /// Where the file system allows, it has none until it is whole, and so outlives no crash.
    bool has_name = false;
  };

  void attempt(const auto& step);
  void finish_last();

  const std::vector<std::filesystem::path> places_;
  std::vector<part> parts_;
  std::optional<std::string> problem_;
};

}  // namespace bulkhead::internal
