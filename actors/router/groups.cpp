#include "actors/router/groups.hpp"

#include "actors/router/mailboxes.hpp"
#include "actors/router/requests.hpp"

namespace bulkhead::internal {
namespace {

using member_is = group_record::member_is;

actor_record* group_of(routing_state& state, const actor_record& one) {
  auto* const found = one.member_of != actor_address{} ? state.find_actor(one.member_of) : nullptr;
  return found != nullptr && found->group ? found : nullptr;
}

auto first_member(group_record& group, member_is wanted) {
  return std::ranges::find(group.members, wanted, [](const auto& one) { return one.second; });
}

void pass_to_member(routing_state& state, const request_ptr& request, actor_record& chosen) {
  unlist(*request);
  request->is_from_group = true;
  request->header.target = chosen.terms.address;
  admit(state, chosen, request);
  send_signal(state, chosen, router_signal::ping);
}

/// The stop stays at the front, so that later messages wait for the next members.
void end_if_members_are_done(routing_state& state, group_record& group) {
  if (first_member(group, member_is::working) != group.members.end()) return;
  // A late request could end the next members.
  if (std::exchange(group.is_ending, true) && group.members.empty()) return;
  state.chores.emplace_back([end = group.setup.end] { end(false); });
}

}  // namespace

void attend_to_group(routing_state& state, actor_record& group) {
  auto& record = *group.group;
  bool has_made_room = false;
  while (!group.queued.empty()) {
    const auto request = group.queued.front();
    if (request->header.purpose == purpose::stop) {
      end_if_members_are_done(state, record);
      break;
    }
    const auto chosen = first_member(record, member_is::free);
    if (chosen == record.members.end()) break;
    chosen->second = member_is::working;
    pass_to_member(state, request, state.actors.at(chosen->first));
    has_made_room = true;
  }
  if (has_made_room) advance(state, group);
}

void join_group(routing_state& state, actor_record& joined) {
  auto* const group = group_of(state, joined);
  if (group == nullptr) return;
  group->group->members[joined.terms.address] = member_is::starting;
  send_signal(state, joined, router_signal::ping);
}

void note_member_free(routing_state& state, const actor_record& freed) {
  auto* const group = group_of(state, freed);
  if (group == nullptr) return;
  group->group->members[freed.terms.address] = member_is::free;
  state.note_due(freed.member_of);
}

void leave_group(routing_state& state, actor_record& left) {
  auto* const group = group_of(state, left);
  if (group == nullptr) return;
  group->group->members.erase(left.terms.address);
  for (const auto& request : request_list{left.queued}) {
    if (!std::exchange(request->is_from_group, false)) continue;
    request->header.target = left.member_of;
    enlist(*group, request, stage::queued);
    group->queued.splice(group->queued.begin(), group->queued, request->position);
  }
  state.note_due(left.member_of);
}

void note_group_end(actor_record& group) {
  if (!std::exchange(group.group->is_ending, false) || group.queued.empty()) return;
  if (const auto first = group.queued.front(); first->header.purpose == purpose::stop) {
    forget_request(first);
  }
}

}  // namespace bulkhead::internal
