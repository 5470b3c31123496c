#include "tools/common/host_list.hpp"

#include <algorithm>
#include <cctype>
#include <sstream>

#include "tools/common/io.hpp"

namespace bulkhead::tools {
namespace {

std::string without_blanks_around(const std::string& text) {
  const auto first = text.find_first_not_of(" \t");
  if (first == text.npos) return {};
  return text.substr(first, text.find_last_not_of(" \t") + 1 - first);
}

bool has_only_letters_digits_and(std::string_view others, const std::string& text) {
  return std::ranges::all_of(text, [&](char c) {
    return std::isalnum(static_cast<unsigned char>(c)) != 0 || others.find(c) != others.npos;
  });
}

/// GNU parallel's and MPI's lists allow more than a host, and ssh would only fail to resolve that.
void check_host(const std::string& host) {
  const auto refuse = [&](const std::string& remedy) {
    throw user_error{"'" + host + "' is not a host; " + remedy};
  };
  const bool is_url = host.starts_with("ssh://");
  if (host.starts_with('-') || host.find_first_of(" \t") != host.npos) {
    refuse("name it alone, and put ssh's options in ~/.ssh/config or in --launcher");
  }
  if (!is_url && host.find('/') != host.npos) refuse("leave out the part up to the slash");
  if (host.find('[') != host.npos) refuse("name each one, as `scontrol show hostnames` does");
  if (!is_url && std::ranges::count(host, ':') == 1) refuse("write a port like ssh://name:2222");
  if (!has_only_letters_digits_and("%+-./:@_", host)) refuse("write it like name or user@name");
}

/// In a table of hosts and their CPUs, ssh would take the second column for an address.
void check_no_count(const std::vector<listed_host>& line) {
  for (const auto& host : line) {
    if (line.size() == 1 || host.name.find_first_not_of("0123456789") != host.name.npos) continue;
    throw user_error{"'" + host.name + "' is not a host; put one on each line, and nothing else"};
  }
}

}  // namespace

std::vector<std::string> names_in(const std::string& list) {
  if (without_blanks_around(list).empty()) throw user_error{"the list is empty; write it like a,b"};
  std::vector<std::string> names;
  std::istringstream parts{list + ','};
  for (std::string part; std::getline(parts, part, ',');) {
    if (names.emplace_back(without_blanks_around(part)).empty()) {
      throw user_error{"'" + list + "' has an empty name; write it like a,b"};
    }
  }
  return names;
}

std::vector<listed_host> hosts_in(const std::string& list, const std::string& origin) {
  std::vector<listed_host> hosts;
  for (const auto& name : names_in(list)) {
    if (name != ":") check_host(name);
    hosts.push_back({name, origin});
  }
  return hosts;
}

std::vector<listed_host> read_hosts(byte_source bytes, const std::string& name) {
  line_reader lines{std::move(bytes),
                    name,
                    {.longest = 65536,
                     .nul_advice = "; save the file as UTF-8",
                     .length_advice = "; put one host on each line"}};
  std::vector<listed_host> hosts;
  while (const auto line = lines.next()) {
    if (line->find('\r') != line->npos) {
      throw user_error{lines.position() + " has a CR within it; save the file with LF or CRLF"};
    }
    const auto list = without_blanks_around(line->substr(0, line->find('#')));
    if (list.empty()) continue;
    try {
      const auto found = hosts_in(list, lines.position());
      check_no_count(found);
      hosts.insert(hosts.end(), found.begin(), found.end());
    } catch (const user_error& error) {
      throw user_error{lines.position() + ": " + error.what()};
    }
  }
  if (hosts.empty()) throw user_error{name + " names no host; put one on each line"};
  return hosts;
}

}  // namespace bulkhead::tools
