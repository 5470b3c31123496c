#include "actors/base/mail.hpp"

#include "libcore/values/cause.hpp"

namespace bulkhead::internal {
namespace {

constexpr char callers_kill_field[] = "callers_kill";

/// The context holds two strings, which any node can read: the line for people, and then the fields
/// that programs need, as JSON.
caf::error reason_with(nlohmann::json fields, const failure& verdict) {
  fields.update(detail_for_cause(verdict).at("cause"));
  fields["kind"] = static_cast<int>(verdict.kind);
  fields.erase("message");
  return compat::make_reason(caf::make_message(
      to_string(verdict), fields.dump(-1, ' ', false, nlohmann::json::error_handler_t::replace)));
}

/// No object unless the reason is one of ours.
nlohmann::json fields_in(const caf::error& reason) {
  if (!reason || !compat::is_ours(reason)) return {};
  const auto& context = reason.context();
  if (!context.match_elements<std::string, std::string>()) return {};
  return nlohmann::json::parse(context.get_as<std::string>(1), nullptr, false);
}

}  // namespace

void send_mail(const caf::strong_actor_ptr& receiver, caf::message content, caf::message_id id,
               caf::strong_actor_ptr sender) {
  if (!receiver) return;
  const auto* mark = compat::handoff_mark_in(content);
  auto mail = compat::make_mail(std::move(sender), id, std::move(content));
  if (mark != nullptr) note_sending_to(mark);
  note_sending_to(receiver.get());
  receiver->enqueue(std::move(mail), nullptr);
}

void send_exit(const caf::actor& receiver, caf::error reason) {
  send_mail(caf::actor_cast<caf::strong_actor_ptr>(receiver),
            caf::make_message(caf::exit_msg{nullptr, std::move(reason)}));
}

std::optional<caf::error> exit_in(caf::mailbox_element& mail) {
  if (!mail.content().match_elements<caf::exit_msg>()) return std::nullopt;
  return mail.content().get_as<caf::exit_msg>(0).reason;
}

bool is_dying(const caf::actor& actor) {
  return actor->getf(caf::abstract_actor::is_shutting_down_flag |
                     caf::abstract_actor::is_terminated_flag);
}

caf::error reason_of(const failure& verdict) { return reason_with({}, verdict); }

caf::error reason_of_callers_kill(const failure& verdict, caf::actor_id workers_actor) {
  return reason_with({{callers_kill_field, workers_actor}}, verdict);
}

bool is_callers_kill(const caf::error& reason, caf::actor_id ended) {
  const auto fields = fields_in(reason);
  return fields.contains(callers_kill_field) && fields[callers_kill_field] == ended;
}

failure explain_exit(const caf::error& reason, failure_kind kind,
                     const std::string& what_happened) {
  if (auto verdict = verdict_in(reason)) return std::move(*verdict);
  return {kind, what_happened + " (" + (reason ? caf::to_string(reason) : "normal") + ")"};
}

std::optional<failure> verdict_in(const caf::error& reason) {
  const auto fields = fields_in(reason);
  if (!fields.is_object()) return std::nullopt;
  try {
    failure verdict{.kind = static_cast<failure_kind>(fields.at("kind").get<int>()),
                    .detail = fields.value("detail", nlohmann::json{})};
    if (fields.contains("index")) verdict.index = fields["index"].get<std::size_t>();
    if (fields.contains("exit_code")) verdict.exit_code = fields["exit_code"].get<int>();
    if (fields.contains("signal")) verdict.signal = fields["signal"].get<int>();
    if (fields.contains("began")) verdict.began = fields["began"].get<bool>();
    if (fields.contains("backtrace")) verdict.backtrace = trace_from_json(fields["backtrace"]);
    const auto& line = reason.context().get_as<std::string>(0);
    verdict.message = line.substr(std::min(line.size(), to_string(verdict).size() + 2));
    return verdict;
  } catch (const nlohmann::json::exception&) {
    return std::nullopt;
  }
}

}  // namespace bulkhead::internal
