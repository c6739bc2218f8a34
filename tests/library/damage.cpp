// Objects with one word overwritten.
#include <algorithm>

#include "core/queue.hpp"
#include "core/rwlock.hpp"
#include "core/semaphore.hpp"
#include "fixtures.hpp"

using namespace test;
using xmp::core::QueueState;
using RwLockState = xmp::core::RwLockState<XMP_HOLDERS_MAX>;
using PoolState = xmp::core::SemaphoreState<XMP_HOLDERS_MAX>;

TEST_SUITE_BEGIN("damage");

namespace {

// Makes calls that do not wait, and returns whether one gave EBADMSG.
using Use = std::function<bool()>;

bool any_damaged(std::initializer_list<int> results) {
    return std::ranges::count(results, EBADMSG) != 0;
}

// No value in any word may crash or hang `use`. All ones in each of `vital` must be reported.
void overwrite_each_word(void* object, size_t size, const Use& use,
                         std::initializer_list<const uint32_t*> vital) {
    CHECK(in_child([&] {
              auto* words = static_cast<uint32_t*>(object);
              const std::vector<uint32_t> sound(words, words + size / sizeof *words);
              for (uint32_t* word = words + 1; word != words + sound.size(); ++word) {
                  for (const uint32_t value :
                       {0U, 2U, 3U, 257U, 0xFFFFU, 0x00FF'FFFFU, 0x3FFF'FFFFU, 0x4000'0000U,
                        0x8000'0000U, 0xDEAD'BEEFU, ~0U}) {
                      std::ranges::copy(sound, words);
                      *word = value;
                      const bool reported = use();
                      MUST(reported || value != ~0U || std::ranges::count(vital, word) == 0);
                      MUST(!reported || xmp_last_error()[0] != '\0');
                  }
              }
          }) == 0);
}

}  // namespace

TEST_CASE("a reader-writer lock") {
    const Segment segment;
    xmp_rwlock* lock = segment.rwlock();
    auto* state = reinterpret_cast<RwLockState*>(lock);
    overwrite_each_word(
        lock, sizeof *lock,
        [=] {
            return any_damaged({xmp_rwlock_trywrlock(lock), xmp_rwlock_unlock(lock),
                                xmp_rwlock_wrlock_for(lock, 0), xmp_rwlock_unlock(lock),
                                xmp_rwlock_tryrdlock(lock), xmp_rwlock_rdlock_for(lock, 0),
                                xmp_rwlock_unlock(lock), xmp_rwlock_unlock(lock)});
        },
        {&state->span, &state->writer});
    state->writer = 7;
    CHECK_REFUSED(xmp_rwlock_tryrdlock(lock), EBADMSG, "is damaged");
}

TEST_CASE("a pool, small or large") {
    for (const unsigned permits : {2U, 300U}) {
        const Segment segment;
        xmp_semaphore* pool = segment.semaphore(permits, XMP_SEMAPHORE_UNDO);
        const Process holder = having_called([=] { return xmp_semaphore_wait(pool); });
        auto* state = reinterpret_cast<PoolState*>(pool);
        overwrite_each_word(
            pool, sizeof *pool,
            [=] {
                return any_damaged({xmp_semaphore_trywait(pool), xmp_semaphore_wait_for(pool, 0),
                                    xmp_semaphore_post(pool),
                                    std::min(xmp_semaphore_value(pool), 0)});
            },
            {&state->is_pool, &state->total, &state->span, &state->permits.word});
    }
}

TEST_CASE("a large pool whose table is full") {
    const Segment segment;
    xmp_semaphore* pool = segment.semaphore(300, XMP_SEMAPHORE_UNDO);
    const Process holder = having_called([=] { return xmp_semaphore_wait(pool); });
    auto* state = reinterpret_cast<PoolState*>(pool);
    const auto taken = *std::ranges::max_element(state->holders, {}, &xmp::core::Holder::core);
    std::ranges::fill(state->holders, taken);
    state->span = 0;
    CHECK(caller([=] { return xmp_semaphore_trywait(pool); }).receive() == EBADMSG);
}

TEST_CASE("a queue that is empty, or has loans out to the living and the dead, or is full") {
    for (const auto& shape : {std::pair{0U, false}, {2U, false}, {2U, true}, {3U, false}}) {
        const unsigned messages = shape.first;
        const bool with_dead = shape.second;
        const Segment segment;
        xmp_queue* queue = segment.queue(3, 8);
        for (unsigned sent = 0; sent < messages; ++sent) {
            REQUIRE(xmp_queue_send(queue, "message", 8) == 0);
        }
        const Process worker = having_called([=] {
            const void* lent = nullptr;
            return messages == 2 ? xmp_queue_claim(queue, &lent, nullptr, 0) : 0;
        });
        REQUIRE(in_child([=] {
                    void* place = nullptr;
                    const void* lent = nullptr;
                    if (with_dead) {
                        MUST_EQ(xmp_queue_reserve(queue, &place, 0), 0);
                        MUST_EQ(xmp_queue_claim(queue, &lent, nullptr, 0), 0);
                    }
                }) == 0);
        const auto use = [=] {
            bool reported = false;
            for (int round = 0; round < 4; ++round) {
                char text[8];
                const void* lent = nullptr;
                size_t size = 0;
                reported |= any_damaged({xmp_queue_send_for(queue, "message", 8, 0),
                                         xmp_queue_receive_for(queue, text, 8, nullptr, 0),
                                         xmp_queue_send_for(queue, "message", 8, 0),
                                         xmp_queue_claim(queue, &lent, &size, 0)});
                if (lent != nullptr) {
                    MUST(size == 0 || static_cast<const volatile char*>(lent)[size - 1] != 'x');
                    (round == 1 ? xmp_queue_abandon : xmp_queue_done)(queue, lent);
                }
                if (void* place = nullptr; round > 1 && xmp_queue_reserve(queue, &place, 0) == 0) {
                    xmp_queue_commit(queue, place, 0);
                }
                xmp_queue_info info;
                xmp_queue_get_info(queue, &info, sizeof info);
            }
            return reported;
        };
        auto* state = reinterpret_cast<QueueState*>(queue);
        // With every cell lent, no word of the ring is in use.
        const uint32_t* in_ring = with_dead ? nullptr : reinterpret_cast<uint32_t*>(state + 1) + 2;
        overwrite_each_word(queue, QueueState::cells_offset(3), use,
                            {&state->capacity, &state->message_size, &state->ring_mask,
                             &state->loan_span, in_ring});
    }
}

TEST_SUITE_END();
