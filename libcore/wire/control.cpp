#include "libcore/wire/control.hpp"

namespace bulkhead::internal {

std::string to_packet(const order& message) { return detail::encode(message, own_limits); }
std::string to_packet(const notice& message) { return detail::encode(message, own_limits); }
order parse_order(std::string& packet) { return detail::decode<order>(packet, own_limits); }
notice parse_notice(std::string& packet) { return detail::decode<notice>(packet, own_limits); }

}  // namespace bulkhead::internal
