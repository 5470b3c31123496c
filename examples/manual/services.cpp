// The snippets of docs/services.md.

#include <bulkhead/bulkhead.hpp>

using namespace bulkhead::literals;
using namespace std::chrono_literals;

struct cart {
  cart(const std::string& /*customer*/, bulkhead::context& ctx) { ctx.restore(items).value(); }
  std::size_t add(const std::string& item, bulkhead::context& ctx) {
    items.push_back(item);
    ctx.save(items).value();
    return items.size();
  }
  std::vector<std::string> items;
};

const bulkhead::behaviour<cart(std::string)> shopping{"cart"};
const bulkhead::method add{shopping, "add", &cart::add};

struct order_line {
  std::string item;
  int count;
};

struct newer_cart {
  explicit newer_cart(bulkhead::context& ctx) {
    const auto restored = ctx.restore(lines);
    if (restored == bulkhead::failure_kind::version_mismatch) {
      std::vector<std::string> items;
      ctx.restore(items).value();
      for (const auto& item : items) lines.push_back({item, 1});
    } else {
      restored.value();
    }
  }
  std::size_t size() const { return lines.size(); }
  std::vector<order_line> lines;
};

const bulkhead::behaviour<newer_cart()> newer_shopping{"newer cart"};
const bulkhead::method size{newer_shopping, "size", &newer_cart::size};

struct parser {
  int parse(const std::string& text) const { return std::stoi(text); }
};

const bulkhead::behaviour<parser()> parsing{"parser"};
const bulkhead::method parse{parsing, "parse", &parser::parse};

void use_keys(bulkhead::runtime& rt) {
  const auto carts = rt.keyed(shopping, {.idle_after = 10min}, {.memory = 16_MiB}).value();
  carts["alice"].call(add, "tea").value();
  carts["alice"].kill();
  std::cout << "alice has " << carts["alice"].call(add, "milk") << " items\n";

  carts.stop();
  carts.ended().wait();
}

void use_names(bulkhead::runtime& rt) {
  rt.spawn(shopping, "the office", {.name = "office"}).value();
  const auto office = rt.find<cart>("office").value();
  office.call(add, "coffee").value();
  office.stop();
  office.ended().wait();
  const auto newer = rt.spawn(newer_shopping, {.name = "office"}).value();
  std::cout << "the office has " << newer.call(size) << " line\n";
}

void use_a_group(bulkhead::runtime& rt) {
  const auto parsers = rt.spawn_group(parsing, 2, {.memory = 16_MiB}).value();
  const auto bad = parsers.ask(parse, "this throws");
  const auto good = parsers.ask(parse, "42");
  std::cout << bad.get().error().kind << " and " << good.get() << '\n';
  parsers.stop();
  parsers.ended().wait();
}

void use_a_supervisor(bulkhead::runtime& rt) {
  const auto tree =
      bulkhead::supervise(rt, {.max_restarts = 5, .backoff = 100ms},
                          {{"parsers", bulkhead::as_group(parsing, 2, {.memory = 16_MiB})},
                           {"cart", bulkhead::as_worker(shopping, "shop", {.memory = 16_MiB})}})
          .value();
  tree.ref<cart>("cart").value().call(add, "bread").value();

  const auto log = [](const bulkhead::output_chunk& chunk) { std::cout << chunk.bytes; };
  const bulkhead::command server{{"sh", "-c", "echo listening; exec sleep 60"}};
  tree.start_child({"server", bulkhead::as_command(server, {.memory = 64_MiB, .on_output = log})})
      .value();

  tree.stop_child("server").value();
  for (const auto& child : tree.children()) std::cout << child.name << ": " << child.state << '\n';
  tree.stop().value();
}

int main(int argc, char** argv) {
  bulkhead::init(argc, argv);
  bulkhead::runtime rt{{.state_file = "shop.db"}};
  use_keys(rt);
  use_names(rt);
  use_a_group(rt);
  use_a_supervisor(rt);
}
