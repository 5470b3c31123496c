// This machine, and the nodes that ssh reaches.

#include <bulkhead/node.hpp>

namespace bulkhead {

node local_node() { return {.name = "local"}; }

std::vector<node> ssh_nodes(const std::vector<std::string>& hosts) {
  std::vector<node> all;
  all.reserve(hosts.size());
  for (const auto& host : hosts) {
    // A terminal would change bytes. The next two undo settings that are meant for logins.
    // This ssh may use the user's master connection, but must not become one: it is killed at the
    // end, and would take the user's other sessions with it.
    all.push_back({host,
                   {"ssh", "-T", "-o", "BatchMode=yes", "-o", "RemoteCommand=none", "-o",
                    "ClearAllForwardings=yes", "-o", "ControlMaster=no", "--", host}});
  }
  return all;
}

}  // namespace bulkhead
