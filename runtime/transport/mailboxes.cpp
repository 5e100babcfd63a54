#include "runtime/transport/mailboxes.hpp"

#include <array>
#include <atomic>
#include <cstring>

#include "runtime/transport/failure.hpp"

namespace loopcast {
namespace {

constexpr std::size_t outbox_bytes = 12 << 20;
constexpr std::size_t ring_bytes = 64 << 10;
constexpr std::size_t short_message_bytes = 16 << 10;
/// Processors fetch cache lines in pairs.
constexpr std::size_t apart = 128;
constexpr std::int64_t by_mpi = -1;

bool is_short(const Transport::Message& message) {
  return message.bytes <= short_message_bytes;
}

std::size_t letter_bytes(const Transport::Message& message) {
  return is_short(message) ? message.bytes : sizeof(std::int64_t);
}

/// Letters start on cache lines of their own.
std::uint64_t room_of(std::size_t bytes) {
  return (bytes + 63) / 64 * 64;
}

}  // namespace

/// It starts as the zeros of fresh pages.
struct Mailboxes::Ring {
  alignas(apart) std::atomic<std::uint64_t> written;
  alignas(apart) std::atomic<std::uint64_t> read;
  alignas(apart) std::array<std::byte, ring_bytes> bytes;

  void put(std::uint64_t position, const void* data, std::size_t length) {
    const std::size_t first = std::min<std::size_t>(length, ring_bytes - (position % ring_bytes));
    std::memcpy(&bytes[position % ring_bytes], data, first);
    std::memcpy(bytes.data(), static_cast<const std::byte*>(data) + first, length - first);
  }

  void get(std::uint64_t position, void* data, std::size_t length) const {
    const std::size_t first = std::min<std::size_t>(length, ring_bytes - (position % ring_bytes));
    std::memcpy(data, &bytes[position % ring_bytes], first);
    std::memcpy(static_cast<std::byte*>(data) + first, bytes.data(), length - first);
  }
};
static_assert(std::atomic<std::uint64_t>::is_always_lock_free);

std::shared_ptr<Mailboxes> Mailboxes::connect(Channel& channel) {
  std::unique_ptr<SharedMemory> memory = SharedMemory::connect(channel, outbox_bytes, sizeof(Ring));
  return memory ? std::make_shared<Mailboxes>(channel, std::move(memory)) : nullptr;
}

Mailboxes::Mailboxes(const Channel& channel, std::unique_ptr<SharedMemory> memory)
    : communicator_(channel.get()),
      memory_(std::move(memory)),
      me_(memory_->neighbour_of(channel.rank())),
      ends_(memory_->neighbours()) {
  // Which batches are active depends on timing, and a warm call must not allocate.
  constexpr std::size_t usual_batches = 256;
  active_.reserve(usual_batches);
}

Mailboxes::Ring& Mailboxes::ring(int from, int to) const {
  return reinterpret_cast<Ring*>(memory_->stretch_of(from) + outbox_bytes)[to];
}

std::shared_ptr<std::byte> Mailboxes::room_for(int partner, std::size_t bytes) {
  if (bytes <= short_message_bytes || memory_->neighbour_of(partner) < 0) return nullptr;
  // The first gap that fits is the likeliest to be in the cache.
  std::size_t start = 0;
  for (auto next = taken_.begin(); next != taken_.end() && next->first < start + bytes; ++next) start = next->second;
  if (start + bytes > outbox_bytes) return nullptr;
  taken_[start] = start + room_of(bytes);
  return {memory_->stretch_of(me_) + start,
          [self = shared_from_this(), start](std::byte*) { self->taken_.erase(start); }};
}

bool Mailboxes::has_read(int neighbour, std::uint64_t position) {
  std::uint64_t& known = ends_[neighbour].known_read;
  if (known < position) known = ring(me_, neighbour).read.load(std::memory_order_acquire);
  return known >= position;
}

bool Mailboxes::write(const Batch::Letter& letter) {
  Ring& out = ring(me_, letter.neighbour);
  const std::size_t length = letter_bytes(letter.message);
  const std::uint64_t end = letter.position + room_of(length);
  if (out.written.load(std::memory_order_relaxed) != letter.position ||
      (end > ring_bytes && !has_read(letter.neighbour, end - ring_bytes)))
    return false;
  out.put(letter.position, is_short(letter.message) ? static_cast<const void*>(letter.message.data) : &letter.offset,
          length);
  out.written.store(end, std::memory_order_release);
  return true;
}

bool Mailboxes::read(const Batch::Letter& letter, Requests& receives) {
  Ring& in = ring(letter.neighbour, me_);
  const Transport::Message& message = letter.message;
  const std::uint64_t end = letter.position + room_of(letter_bytes(message));
  if (in.read.load(std::memory_order_relaxed) != letter.position || in.written.load(std::memory_order_acquire) < end)
    return false;
  std::int64_t offset = 0;
  in.get(letter.position, is_short(message) ? static_cast<void*>(message.data) : &offset, letter_bytes(message));
  if (offset == by_mpi) {
    check_mpi(MPI_Irecv(message.data, static_cast<int>(message.bytes), MPI_BYTE, message.partner, Channel::data_tag,
                        communicator_, &receives.emplace_back()));
  } else if (!is_short(message)) {
    std::memcpy(message.data, memory_->stretch_of(letter.neighbour) + offset, message.bytes);
  }
  in.read.store(end, std::memory_order_release);
  return true;
}

void Mailboxes::advance() {
  for (Batch*& batch : active_) {
    if (batch->advance()) batch = nullptr;
  }
  std::erase(active_, nullptr);
}

void Mailboxes::let_mpi_progress() {
  constexpr unsigned polls_between = 16;
  if (++polls_ % polls_between != 0) return;
  int is_there = 0;
  check_mpi(MPI_Iprobe(MPI_ANY_SOURCE, Channel::data_tag, communicator_, &is_there, MPI_STATUS_IGNORE));
}

Mailboxes::Batch::~Batch() {
  if (mailboxes_) std::erase(mailboxes_->active_, this);
}

bool Mailboxes::Batch::take(const Transport::Message& message) {
  const int neighbour = mailboxes_ && !message.is_entry ? mailboxes_->memory_->neighbour_of(message.partner) : -1;
  if (neighbour < 0) return false;
  const std::uintptr_t offset = reinterpret_cast<std::uintptr_t>(message.data) -
                                reinterpret_cast<std::uintptr_t>(mailboxes_->memory_->stretch_of(mailboxes_->me_));
  letters_.push_back({message, neighbour, offset < outbox_bytes ? static_cast<std::int64_t>(offset) : by_mpi});
  receives_.reserve(letters_.capacity());
  return !message.is_sent || is_short(message) || offset < outbox_bytes;
}

void Mailboxes::Batch::start() {
  for (Letter& letter : letters_) {
    Ends& ends = mailboxes_->ends_[letter.neighbour];
    std::uint64_t& next = letter.message.is_sent ? ends.sent : ends.received;
    letter.position = next;
    letter.is_through = false;
    next += room_of(letter_bytes(letter.message));
  }
  if (!advance()) mailboxes_->active_.push_back(this);
}

bool Mailboxes::Batch::advance() {
  for (Letter& letter : letters_) {
    if (!letter.is_through)
      letter.is_through = letter.message.is_sent ? mailboxes_->write(letter) : mailboxes_->read(letter, receives_);
  }
  return std::ranges::all_of(letters_, &Letter::is_through);
}

bool Mailboxes::Batch::test() {
  const auto is_complete = [&](const Letter& letter) {
    const bool is_in_outbox = letter.message.is_sent && letter.offset != by_mpi;
    return letter.is_through && (!is_in_outbox || mailboxes_->has_read(letter.neighbour, letter.position + 1));
  };
  return std::ranges::all_of(letters_, is_complete) && loopcast::test(receives_);
}

}  // namespace loopcast
