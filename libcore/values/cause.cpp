#include "libcore/values/cause.hpp"

#include "libcore/values/recorded_trace.hpp"

namespace bulkhead {
namespace {

/// Null if `object` is something else, or has no such member.
const nlohmann::json& member_of(const nlohmann::json& object, const char* name) {
  static const auto& missing = *new nlohmann::json{};
  const auto found = object.find(name);
  return found == object.end() ? missing : *found;
}

template <class Number>
std::optional<Number> number_in(const nlohmann::json& object, const char* name) {
  const auto& value = member_of(object, name);
  return value.is_number_integer() ? std::optional{value.get<Number>()} : std::nullopt;
}

std::optional<bool> flag_in(const nlohmann::json& object, const char* name) {
  const auto& value = member_of(object, name);
  return value.is_boolean() ? std::optional{value.get<bool>()} : std::nullopt;
}

std::string text_in(const nlohmann::json& object, const char* name) {
  const auto& value = member_of(object, name);
  return value.is_string() ? value.get<std::string>() : "";
}

std::optional<failure_kind> kind_in(const nlohmann::json& written) {
  const auto name = text_in(written, "kind");
  for (std::uint8_t number = 0; to_string(failure_kind{number}) != "unknown"; ++number) {
    if (to_string(failure_kind{number}) == name) return failure_kind{number};
  }
  return std::nullopt;
}

}  // namespace

nlohmann::json internal::detail_for_cause(const failure& cause) {
  nlohmann::json written{{"kind", to_string(cause.kind)}, {"message", cause.message}};
  if (cause.index) written["index"] = *cause.index;
  if (cause.exit_code) written["exit_code"] = *cause.exit_code;
  if (cause.signal) written["signal"] = *cause.signal;
  if (cause.began) written["began"] = *cause.began;
  if (!cause.detail.is_null()) written["detail"] = cause.detail;
  if (!cause.backtrace.empty()) written["backtrace"] = trace_to_json(cause.backtrace);
  return {{"cause", std::move(written)}};
}

failure internal::as_task_error(failure error) {
  if (error.kind == failure_kind::task_error) return error;
  return task_error(to_string(error), detail_for_cause(error));
}

std::optional<failure> failure::cause() const {
  const nlohmann::json* innermost = nullptr;
  for (const auto* next = &member_of(detail, "cause"); kind_in(*next);
       next = &member_of(member_of(*next, "detail"), "cause")) {
    innermost = next;
  }
  if (innermost == nullptr) return std::nullopt;
  return failure{.kind = *kind_in(*innermost),
                 .message = text_in(*innermost, "message"),
                 .index = number_in<std::size_t>(*innermost, "index"),
                 .exit_code = number_in<int>(*innermost, "exit_code"),
                 .signal = number_in<int>(*innermost, "signal"),
                 .detail = member_of(*innermost, "detail"),
                 .backtrace = internal::trace_from_json(member_of(*innermost, "backtrace")),
                 .began = flag_in(*innermost, "began")};
}

nlohmann::json internal::trace_to_json(const stack_trace& trace) {
  const auto* state = detail::trace_state::of(trace);
  nlohmann::json written;
  if (state == nullptr) return written;
  for (const auto& [build_id, path] : state->recorded.modules) {
    written["modules"].push_back({{"build_id", build_id}, {"path", path}});
  }
  for (const auto& [module, offset] : state->recorded.calls) {
    written["calls"].push_back({{"module", module}, {"offset", offset}});
  }
  return written;
}

stack_trace internal::trace_from_json(const nlohmann::json& written) {
  const auto& modules = member_of(written, "modules");
  const auto& calls = member_of(written, "calls");
  if (modules.size() > recorded_trace::most_modules || calls.size() > recorded_trace::most_calls) {
    return {};
  }
  recorded_trace recorded;
  for (const auto& one : modules) {
    recorded.modules.push_back({text_in(one, "build_id"), text_in(one, "path")});
  }
  for (const auto& one : calls) {
    const auto module = number_in<std::uint8_t>(one, "module");
    const auto offset = number_in<std::uint64_t>(one, "offset");
    if (!module || !offset) return {};
    recorded.calls.push_back({*module, *offset});
  }
  return detail::trace_state::make(std::move(recorded));
}

}  // namespace bulkhead
