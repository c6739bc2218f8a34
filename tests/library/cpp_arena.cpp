// The C++ classes for transactions, and abandoning through a guard.
#include <cstring>
#include <utility>

#include <xmp/xmp.hpp>

#include "fixtures.hpp"

using namespace test;

TEST_SUITE_BEGIN("cpp-arena");

namespace {

constexpr size_t size = XMP_ARENA_SIZE_MIN;

struct Account {
    long savings, current;
};

struct Node {
    int number;
    xmp::offset<Node> next;
};

// The code of the xmp::error that it throws; 0 for none.
template <class Call>
int thrown_by(Call call) {
    try {
        call();
        return 0;
    } catch (const xmp::error& error) {
        return error.code().value();
    }
}

[[noreturn]] void tear(Account& it) {
    it.savings -= 10;
    throw xmp::error(EIO, "half way");
}

}  // namespace

// Nothing gives a way to change the arena except edit().
static_assert(std::is_same_v<decltype(std::declval<xmp::transaction>().root<Node>()), const Node&>);
static_assert(std::is_same_v<decltype(std::declval<xmp::transaction>().get(xmp::offset<Node>())),
                             const Node&>);

TEST_CASE("an update commits on return, and is undone by an exception or a death") {
    const Segment made(each_machine());
    xmp::segment segment(made.name().c_str());
    const xmp::transactional<Account> account(segment, "account", 1, {100, 0});
    CHECK(thrown_by([&] { account.update(tear); }) == EIO);
    CHECK(in_child([&] {
              account.update([](Account& it) { it = {it.savings - 30, it.current + 30}; });
              account.update([](Account& it) { it.savings = raise(SIGKILL); });
          }) == 128 + SIGKILL);
    const xmp::transactional<Account> again(segment, "account", 1, {5, 5});
    CHECK(again.load().savings == 70);
    CHECK(again.update([](Account& it) { return ++it.current; }) == 31);
    CHECK(thrown_by([&] { xmp::transactional<Account>(segment, "account", 2); }) == EEXIST);
    CHECK(thrown_by([&] { xmp::transactional<long>(segment, "account", 1); }) == EEXIST);

    struct Large {
        char bytes[50'001];
    };
    const xmp::transactional<Large> large(segment, "large");
    large.update([](Large& it) { it.bytes[50'000] = 1; });
    CHECK(large.read([](const Large& it) { return it.bytes[50'000]; }) == 1);
}

TEST_CASE("a transaction's guard rolls back unless it is committed, and checks each offset") {
    const Segment made(each_machine());
    xmp::segment segment(made.name().c_str());
    const xmp::arena arena(segment, "list", size);
    for (const int number : {1, 2, 3}) {
        xmp::transaction change = arena.begin();
        const auto& first = change.root<xmp::offset<Node>>();
        change.edit(first) = change.make(Node{number, first});
        if (number != 2) {
            change.commit();
            CHECK(thrown_by([&] { change.edit(first); }) == EPERM);
        }
    }
    xmp::transaction change = arena.begin();
    CHECK(in_child([&] { MUST(!arena.try_begin_read_for(std::chrono::milliseconds(1))); }) == 0);
    const auto first = change.root<xmp::offset<Node>>();
    CHECK((change.get(first).number == 3 && change.get(change.get(first).next).number == 1));
    CHECK(thrown_by([&] { change.root<Account[2]>(); }) == EEXIST);
    CHECK(thrown_by([&] { change.get(xmp::offset<int>{first.value}); }) == EEXIST);
    CHECK(thrown_by([&] { change.get(xmp::offset<Node>()); }) == EINVAL);
    change.free(first);
    CHECK(thrown_by([&] { change.get(first); }) == EINVAL);
    const auto array = change.make_array<int>(5);
    CHECK((change.size(array) == 5 && change.get(array, 4) == 0));
    CHECK(thrown_by([&] { change.get(array, 5); }) == ERANGE);
    CHECK(thrown_by([&] { (void)change.make_array<int>(SIZE_MAX / 4 + 2); }) == ENOSPC);
}

TEST_CASE("a map takes strings and plain types, and refuses a program that disagrees") {
    const Segment made(each_machine());
    xmp::segment segment(made.name().c_str());
    const xmp::map<std::string, long> stock(segment, "stock", size);
    CHECK(in_child([&] {
              stock.put("apples", 12);
              stock.put("plums", 0);
              stock.update([&](xmp::transaction& change) {
                  stock.erase(change, "apples");
                  raise(SIGKILL);
              });
          }) == 128 + SIGKILL);
    CHECK((stock.size() == 2 && stock.get("apples") == 12 && !stock.get("pears")));
    CHECK(stock.update([&](xmp::transaction& change) {
        return stock.erase_if(change, [](std::string_view, long left) { return left == 0; });
    }) == 1);
    CHECK((stock.erase("apples") && !stock.erase("apples") && stock.home().info().used == 0));
    CHECK(thrown_by([&] { xmp::map<std::string, char>(segment, "stock", size); }) == EEXIST);
    CHECK(thrown_by([&] { xmp::map<std::string, long>(segment, "stock", size, 1); }) == EEXIST);

    const xmp::map<int, std::string> names(segment, "names", size);
    CHECK(thrown_by([&] { names.put(1, std::string(size, 'x')); }) == ENOSPC);
    CHECK(thrown_by([&] { names.get(stock.home().begin_read(), 1); }) == EINVAL);
#if __has_builtin(__builtin_clear_padding)
    const xmp::map<Node, int> padded(segment, "padded", size);
    for (const int rubbish : {1, 2}) {
        Node key;
        std::memset(static_cast<void*>(&key), rubbish, sizeof key);
        key.number = 0;
        key.next = {};
        padded.put(key, rubbish);
    }
    CHECK(padded.size() == 1);
#endif
}

TEST_CASE(
    "an exception in a guard's update() has the data repaired, and one in an access does not") {
    const Segment made(each_machine());
    xmp::segment segment(made.name().c_str());
    int repairs = 0;
    const auto repair = [&](Account& it) {
        it.current = -it.savings;
        ++repairs;
    };
    const xmp::guarded<Account> one(segment, "one", repair);
    const xmp::shared_guarded<Account> other(segment, "other", repair);
    CHECK(thrown_by([&] { tear(*one.lock()); }) == EIO);
    CHECK((one.update([](const Account& it) { return it.current; }) == 0 && repairs == 0));
    CHECK(in_child([&] {
              MUST_EQ(thrown_by([&] { one.update(tear); }), EIO);
              MUST_EQ(thrown_by([&] { other.update(tear); }), EIO);
          }) == 0);
    const auto current = [](const Account& it) { return it.current; };
    CHECK((one.update(current) == 20 && other.update(current) == 10 && repairs == 2));
}

TEST_SUITE_END();
