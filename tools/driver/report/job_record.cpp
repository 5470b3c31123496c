#include "tools/driver/report/job_record.hpp"

#include <csignal>

#include "tools/common/io.hpp"
#include "tools/common/rows.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/report/cause.hpp"

namespace bulkhead::tools::reporting {
namespace {

const std::string row_remedy =
    "remove that line, or name a file from `bulkhead map --results` or `map --json`";

/// A field may be absent or null. One of the wrong kind is refused, since a guess would go unseen.
class row_fields {
 public:
  row_fields(const nlohmann::json& row, const line_reader& lines) : row_{row}, lines_{lines} {}

  std::optional<double> number(const char* name, double most) const {
    const auto* value = find(name);
    if (value == nullptr) return std::nullopt;
    const double amount = value->is_number() ? value->get<double>() : -1;
    if (amount < 0) refuse(name, "a number that is not negative");
    if (amount > most) refuse(name, "a smaller number");
    return amount;
  }

  template <class Integer>
  std::optional<Integer> whole(const char* name, double most) const {
    const auto amount = number(name, most);
    return amount ? std::optional{static_cast<Integer>(*amount)} : std::nullopt;
  }

  bool flag(const char* name) const {
    const auto* value = find(name);
    if (value != nullptr && !value->is_boolean()) refuse(name, "true or false");
    return value != nullptr && value->get<bool>();
  }

  std::string_view text(const char* name) const {
    const auto* value = find(name);
    if (value == nullptr) return {};
    if (!value->is_string()) refuse(name, "text");
    return value->get_ref<const std::string&>();
  }

  /// Each word ends with NUL, which no argument can hold.
  std::string command() const {
    const bool is_encoded = find("argv_base64") != nullptr;
    const char* name = is_encoded ? "argv_base64" : "argv";
    const auto* words = find(name);
    if (words == nullptr || !words->is_array()) refuse(name, "a list of words");
    std::string bytes;
    for (const auto& word : *words) {
      if (!word.is_string()) refuse(name, "a list of words");
      const auto& written = word.get_ref<const std::string&>();
      (bytes += is_encoded ? from_base64(written) : written) += '\0';
    }
    return bytes;
  }

  const nlohmann::json* find(const char* name) const {
    const auto found = row_.find(name);
    return found == row_.end() || found->is_null() ? nullptr : &*found;
  }

  [[noreturn]] void refuse(const char* name, const std::string& wanted) const {
    const auto* value = find(name);
    const auto found = value != nullptr ? shortened(value->dump(), 40) : "nothing";
    throw user_error{lines_.position() + " has " + found + " for \"" + name +
                     "\", where a job's row has " + wanted + "; " + row_remedy};
  }

 private:
  const nlohmann::json& row_;
  const line_reader& lines_;
};

nlohmann::json row_on(const std::string& line, const line_reader& lines) {
  try {
    return parse_row(line, lines, row_remedy);
  } catch (const user_error&) {
    if (line == "{" || line == "[" || line.starts_with("[{")) {
      throw user_error{
          lines.position() +
          " is JSON in another layout; put each row on a line of its own, as `jq -c` does"};
    }
    if (is_utf8(line)) throw;
    throw user_error{lines.position() +
                     " is not UTF-8; save the journal as UTF-8, or remove that line"};
  }
}

job_figures figures_in(const row_fields& fields) {
  // Durations must fit into 64 bits of nanoseconds, also with room added.
  constexpr double most_seconds = 1e9;
  constexpr double most_bytes = 1e18;
  constexpr double most_count = 1e9;
  return {.index = fields.whole<std::uint64_t>("index", 1e15),
          .exit_code = fields.whole<int>("exit_code", most_count),
          .signal = fields.whole<int>("signal", most_count),
          .wall_s = fields.number("wall_s", most_seconds),
          .cpu_s = fields.number("cpu_s", most_seconds),
          .peak_bytes = fields.number("peak_bytes", most_bytes),
          .cap_bytes = fields.number("cap_bytes", 1e19),
          .ended_at = fields.number("ended_at", 1e10),
          .attempts = fields.whole<std::uint64_t>("attempts", most_count).value_or(1),
          .left_processes = fields.number("leftovers_killed", most_count) > 0,
          .cut_off = fields.flag("cut_off"),
          .replaces_failure = fields.flag("replaces_failure"),
          .awaits_rerun =
              fields.number("unprinted", most_count) == 2 || fields.text("status") == "node_lost"};
}

std::string clipped(std::string_view text, std::size_t bytes) {
  if (text.size() <= bytes) return std::string{text};
  const auto end = bytes - 3;
  auto cut = end;
  while (cut + 3 > end && (text[cut] & 0xc0) == 0x80) --cut;
  return std::string{text.substr(0, cut)} + "...";
}

/// A job that was killed did not choose its last words.
bool explains_itself(const job_record& job) {
  return job.status == "runtime_error" && job.signal.value_or(SIGABRT) == SIGABRT;
}

}  // namespace

job_record parse_job(const std::string& line, const line_reader& lines) {
  const auto row = row_on(line, lines);
  const row_fields fields{row, lines};
  if (fields.text("kind") != "job") fields.refuse("kind", "\"job\"");
  if (fields.text("status").empty()) fields.refuse("status", "\"ok\" or a verdict");

  constexpr std::size_t longest_text = 300;
  job_record job{figures_in(fields),
                 clipped(fields.text("status"), 40),
                 {},
                 {},
                 {},
                 clipped(fields.text("node"), longest_text)};
  auto command = fields.command();
  // All the blocks of --pipe have one argv.
  const auto* keys = fields.find("keys");
  job.command = std::hash<std::string>{}(keys != nullptr ? keys->dump() : command);
  const auto input = fields.text("input");
  if (const auto exact = fields.text("input_base64"); !exact.empty()) {
    job.input = clipped(from_base64(exact), longest_text);
  } else if (fields.find("input") != nullptr) {
    job.input = clipped(input, longest_text);
  } else if (!command.empty()) {
    command.pop_back();
    std::ranges::replace(command, '\0', ' ');
    job.input = clipped(command, longest_text);
  }
  if (job.is_ok()) return job;

  const auto message = fields.text("message");
  const auto complaint = explains_itself(job) ? telling_line(fields.text("stderr")) : "";
  job.cause = cause_of(job, message, complaint, input);
  job.message = clipped(message, longest_text);
  job.complaint = clipped(complaint, longest_text);
  return job;
}

}  // namespace bulkhead::tools::reporting
