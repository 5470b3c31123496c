#include "libcore/spawner/crash_reader.hpp"

#include <csignal>
#include <filesystem>

#include "libcore/process/own_program.hpp"
#include "libcore/symbols/build_id.hpp"
#include "libcore/wire/channel.hpp"
#include "libcore/wire/crash_record.hpp"
#include "libcore/worker/crash_handlers.hpp"

namespace bulkhead::internal {
namespace {

template <class T>
bool read_at(int file, std::size_t offset, T& value) {
  return ::pread(file, &value, sizeof value, static_cast<off_t>(offset)) == sizeof value;
}

template <std::size_t Size>
std::string_view part_of(const std::array<char, Size>& bytes, std::size_t start, std::size_t size) {
  return std::string_view{bytes.data(), Size}.substr(std::min(start, Size), size);
}

std::string path_of(const crash_record::module_entry& module, const crash_record& record) {
  namespace fs = std::filesystem;
  std::error_code unknown;
  if (module.is_program != 0) {
    const auto path = fs::canonical(own_program().program, unknown);
    return unknown ? program_invocation_short_name : path.string();
  }
  const fs::path named{part_of(record.paths, module.path_start, module.path_size)};
  return named.has_parent_path() ? fs::absolute(named, unknown) : named;
}

stack_trace trace_in(const crash_record& record) {
  if (record.module_count > record.modules.size() ||
      record.call_count > record.call_offsets.size()) {
    return {};
  }
  recorded_trace recorded;
  std::size_t room = record.paths.size();
  for (const auto& module : std::span{record.modules}.first(record.module_count)) {
    // The report has to fit its packet, however the worker has made the paths overlap or grow.
    const auto path = path_of(module, record).substr(0, room);
    room -= path.size();
    recorded.modules.push_back(
        {in_hexadecimal(part_of(module.build_id, 0, module.build_id_size)), path});
  }
  for (std::size_t at = 0; at < record.call_count; ++at) {
    recorded.calls.push_back({record.call_modules[at], record.call_offsets[at]});
  }
  return detail::trace_state::make(std::move(recorded));
}

std::optional<failure> cause_in(const crash_record& record) {
  if (record.cause_size == 0) return std::nullopt;
  std::string bytes{part_of(record.cause, 0, record.cause_size)};
  try {
    return detail::decode<failure>(bytes, {});
  } catch (const detail::codec_error&) {
    return std::nullopt;
  }
}

bool is_set(int channel_file, std::size_t offset) {
  std::uint8_t flag = 0;
  return read_at(channel_file, offset, flag) && flag != 0;
}

}  // namespace

bool has_said_farewell(int file) { return is_set(file, offsetof(channel_header, farewell)); }
bool awaits_release(int file) { return is_set(file, offsetof(channel_header, awaits_release)); }

void let_go_on(int channel_file) {
  const std::uint8_t flag = 0;
  std::ignore = ::pwrite(channel_file, &flag, 1, offsetof(channel_header, awaits_release));
}

std::optional<crash_site> read_crash_record(int channel_file, std::optional<int> signal) {
  auto why = crash_trigger::none;
  if (!read_at(channel_file, offsetof(channel_header, recorded), why)) return std::nullopt;
  if (why == crash_trigger::none) {
    if (signal == SIGSEGV && handles_faults()) return crash_site{crash_trigger::unseen_fault};
    return std::nullopt;
  }
  const auto record = std::make_unique<crash_record>();
  if (why > crash_trigger::inquiry ||
      !read_at(channel_file, channel::crash_record_offset, *record)) {
    return std::nullopt;
  }
  return crash_site{why, trace_in(*record), record->fault_address, cause_in(*record)};
}

}  // namespace bulkhead::internal
