#include "tools/driver/report/job_record.hpp"

#include <csignal>

#include <bulkhead/units.hpp>

#include "tools/common/io.hpp"
#include "tools/common/rows.hpp"
#include "tools/common/text.hpp"
#include "tools/driver/job/job_key.hpp"
#include "tools/driver/report/cause.hpp"

namespace bulkhead::tools::reporting {
namespace {

const std::string row_remedy =
    "remove that line, or name a file from `bulkhead map --results` or `map --json`";

constexpr std::size_t longest_text = 300;
// Durations must fit into 64 bits of nanoseconds, also with room added.
constexpr double most_seconds = 1e9;
constexpr double most_bytes = 1e18;
constexpr double most_count = 1e9;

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

  std::vector<std::uint64_t> keys() const {
    const auto* written = find("keys");
    auto parsed = written != nullptr ? parse_keys(*written) : std::vector<std::uint64_t>{};
    if (written != nullptr && parsed.empty()) refuse("keys", "a list of hexadecimal numbers");
    return parsed;
  }

  /// Up to `most` of the objects in a list.
  std::vector<row_fields> objects(const char* name, std::size_t most) const {
    std::vector<row_fields> all;
    const auto* list = find(name);
    if (list == nullptr) return all;
    if (!list->is_array()) refuse(name, "a list of objects");
    for (const auto& one : *list) {
      if (!one.is_object()) refuse(name, "a list of objects");
      if (all.size() < most) all.emplace_back(one, lines_);
    }
    return all;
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
  return {.index = fields.whole<std::uint64_t>("index", 1e15),
          .exit_code = fields.whole<int>("exit_code", most_count),
          .signal = fields.whole<int>("signal", most_count),
          .wall_s = fields.number("wall_s", most_seconds),
          .cpu_s = fields.number("cpu_s", most_seconds),
          .peak_bytes = fields.number("peak_bytes", most_bytes),
          .cap_bytes = fields.number("cap_bytes", 1e19),
          .ended_at = fields.number("ended_at", 1e10),
          .timeout_reached = {},
          .cpu_time_reached = {},
          .cap_reached = {},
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

std::string_view between(std::string_view text, std::string_view before, std::string_view after) {
  if (!text.starts_with(before)) return {};
  text.remove_prefix(before.size());
  return text.substr(0, text.find(after));
}

struct limit_reached {
  /// As in a row's `limit`.
  std::string_view name{};
  std::optional<double> amount{};
};

/// The rows of 1.0 and 1.1 have no `limit`, and those of 1.0 no cap, but their messages name them.
limit_reached limit_in_message(const job_record& job, std::string_view message) {
  const auto time = [&](std::string_view before, std::string_view after) {
    const auto named = parse_duration(between(message, before, after));
    return named ? std::optional{std::chrono::duration<double>{*named}.count()} : std::nullopt;
  };
  if (job.status == "timeout" && !job.cut_off && !message.starts_with("the deadline")) {
    return {"timeout", time("still running after ", ";")};
  }
  if (job.status == "cpu_time_exceeded") return {"cpu_time", time("used up its ", " of CPU")};
  // When the machine runs out of memory, the job's own cap is not to blame.
  if (job.status != "memory_exceeded" || message.starts_with("the kernel killed")) return {};
  const auto named = parse_size(between(message, "reached its ", " cap"));
  return {"cap", named ? std::optional{static_cast<double>(*named)} : std::nullopt};
}

void read_limit(const row_fields& fields, job_record& job) {
  limit_reached limit{fields.text("limit"), fields.number("limit_s", 1e19)};
  if (limit.name.empty()) limit = limit_in_message(job, fields.text("message"));
  const auto first_known = [](double most, std::initializer_list<std::optional<double>> amounts) {
    for (const auto& one : amounts) {
      if (one) return std::optional{std::min(*one, most)};
    }
    return std::optional<double>{};
  };
  if (limit.name == "timeout") {
    job.timeout_reached = first_known(most_seconds, {limit.amount, job.wall_s});
  } else if (limit.name == "cpu_time") {
    job.cpu_time_reached = first_known(most_seconds, {limit.amount, job.cpu_s});
  } else if (limit.name == "cap") {
    job.cap_reached = first_known(most_bytes, {job.cap_bytes, limit.amount, job.peak_bytes});
  }
}

/// What a row and each of its earlier attempts have in common.
job_record attempt_in(const row_fields& fields) {
  if (fields.text("status").empty()) fields.refuse("status", "\"ok\" or a verdict");
  return {figures_in(fields),
          clipped(fields.text("status"), 40),
          {},
          {},
          {},
          clipped(fields.text("node"), longest_text)};
}

void read_failure(const row_fields& fields, std::string_view input, job_record& job) {
  const auto message = fields.text("message");
  const auto complaint = explains_itself(job) ? telling_line(fields.text("stderr")) : "";
  job.cause = cause_of(job, message, complaint, input);
  job.message = clipped(message, longest_text);
  job.complaint = clipped(complaint, longest_text);
  read_limit(fields, job);
}

void read_earlier_attempts(const row_fields& fields, job_record& job) {
  constexpr std::size_t most_read = 64;
  for (const auto& each : fields.objects("earlier_attempts", most_read)) {
    auto& one = job.earlier.emplace_back(attempt_in(each));
    one.attempts = each.whole<std::uint64_t>("attempt", most_count).value_or(job.earlier.size());
    read_failure(each, fields.text("input"), one);
    // Even if they do not say why it ended, its last words show how far it got.
    one.complaint = clipped(telling_line(each.text("stderr")), longest_text);
  }
}

/// Jobs whose retries trip over the same remains may well have failed for different reasons first.
void tell_apart_by_earlier_cause(const row_fields& fields, job_record& job) {
  const auto other = std::ranges::find_if(job.earlier, [&](const job_record& one) {
    return one.cause != job.cause && one.status != "node_lost";
  });
  if (other == job.earlier.end()) return;
  job.earlier_cause = other->cause;
  read_failure(fields, fields.text("input"), job);
}

}  // namespace

job_record parse_job(const std::string& line, const line_reader& lines) {
  const auto row = row_on(line, lines);
  const row_fields fields{row, lines};
  if (fields.text("kind") != "job") fields.refuse("kind", "\"job\"");

  auto job = attempt_in(fields);
  auto command = fields.command();
  job.other_keys = fields.keys();
  job.command = job.other_keys.empty() ? job_key{{}, command}.value() : job.other_keys.back();
  if (!job.other_keys.empty()) job.other_keys.pop_back();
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
  read_earlier_attempts(fields, job);
  if (job.is_ok()) return job;
  read_failure(fields, input, job);
  tell_apart_by_earlier_cause(fields, job);
  return job;
}

}  // namespace bulkhead::tools::reporting
