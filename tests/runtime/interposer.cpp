#include "tests/runtime/interposer.hpp"

#include <dlfcn.h>
#include <mpi.h>

#include <algorithm>

namespace {

loopcast::tests::Handles live;
const loopcast::tests::Watch* watch = nullptr;

void note(const loopcast::tests::Message& message) {
  ++live.requests;
  if (watch != nullptr && watch->on_message) watch->on_message(message);
}

void note_poll() {
  if (watch != nullptr && watch->on_poll) watch->on_poll();
}

void note_open(const char* name, int mode, MPI_Info info) {
  if (watch == nullptr || !watch->on_open) return;
  char stripes[16] = "";
  int is_found = 0;
  if (info != MPI_INFO_NULL) MPI_Info_get(info, "striping_factor", sizeof stripes - 1, stripes, &is_found);
  watch->on_open(name, (mode & MPI_MODE_CREATE) != 0, stripes);
}

/// Runs a function of MPI that sets the requests that it ends to null.
template <class Call>
int ending(MPI_Request* requests, int count, const Call& call) {
  live.requests += std::count(requests, requests + count, MPI_REQUEST_NULL);
  const int code = call();
  live.requests -= std::count(requests, requests + count, MPI_REQUEST_NULL);
  return code;
}

}  // namespace

// These stand between the library and MPI, by the profiling interface. They call the next definition of their name,
// since PMPI_ would pass by a library in LD_PRELOAD.
// NOLINTBEGIN(bugprone-macro-parentheses)
#define WRAP(name, parameters, result)                                                   \
  extern "C" int name parameters {                                                       \
    static const auto next = reinterpret_cast<decltype(&name)>(dlsym(RTLD_NEXT, #name)); \
    return result;                                                                       \
  }
// NOLINTEND(bugprone-macro-parentheses)

// clang-format off
WRAP(MPI_Comm_dup, (MPI_Comm c, MPI_Comm* made), (++live.communicators, next(c, made)))
WRAP(MPI_Comm_idup, (MPI_Comm c, MPI_Comm* made, MPI_Request* r),
     (++live.communicators, ++live.requests, next(c, made, r)))
WRAP(MPI_Comm_split, (MPI_Comm c, int colour, int key, MPI_Comm* made),
     (live.communicators += colour != MPI_UNDEFINED, next(c, colour, key, made)))
WRAP(MPI_Comm_split_type, (MPI_Comm c, int type, int key, MPI_Info info, MPI_Comm* made),
     (++live.communicators, next(c, type, key, info, made)))
WRAP(MPI_Comm_free, (MPI_Comm* c), (--live.communicators, next(c)))
WRAP(MPI_Comm_create_group, (MPI_Comm c, MPI_Group g, int tag, MPI_Comm* made),
     (++live.communicators, next(c, g, tag, made)))
WRAP(MPI_File_open, (MPI_Comm c, const char* name, int mode, MPI_Info info, MPI_File* made),
     (note_open(name, mode, info), next(c, name, mode, info, made)))
WRAP(MPI_Type_commit, (MPI_Datatype* t), (++live.datatypes, next(t)))
WRAP(MPI_Type_free, (MPI_Datatype* t), (--live.datatypes, next(t)))
WRAP(MPI_Op_create, (MPI_User_function* f, int commutes, MPI_Op* op), (++live.operations, next(f, commutes, op)))
WRAP(MPI_Op_free, (MPI_Op* op), (--live.operations, next(op)))

WRAP(MPI_Isend, (const void* data, int n, MPI_Datatype t, int to, int tag, MPI_Comm c, MPI_Request* r),
     (note({true, false, data, n}), next(data, n, t, to, tag, c, r)))
WRAP(MPI_Send_init, (const void* data, int n, MPI_Datatype t, int to, int tag, MPI_Comm c, MPI_Request* r),
     (note({true, true, data, n}), next(data, n, t, to, tag, c, r)))
WRAP(MPI_Irecv, (void* data, int n, MPI_Datatype t, int from, int tag, MPI_Comm c, MPI_Request* r),
     (note({false, false, data, n}), next(data, n, t, from, tag, c, r)))
WRAP(MPI_Recv_init, (void* data, int n, MPI_Datatype t, int from, int tag, MPI_Comm c, MPI_Request* r),
     (note({false, true, data, n}), next(data, n, t, from, tag, c, r)))
WRAP(MPI_Ibarrier, (MPI_Comm c, MPI_Request* r), (++live.requests, next(c, r)))
WRAP(MPI_Ibcast, (void* data, int n, MPI_Datatype t, int root, MPI_Comm c, MPI_Request* r),
     (++live.requests, next(data, n, t, root, c, r)))
WRAP(MPI_Iallgather, (const void* in, int m, MPI_Datatype s, void* out, int n, MPI_Datatype t, MPI_Comm c,
                      MPI_Request* r),
     (++live.requests, next(in, m, s, out, n, t, c, r)))
WRAP(MPI_Iallgatherv, (const void* in, int m, MPI_Datatype s, void* out, const int* n, const int* at, MPI_Datatype t,
                       MPI_Comm c, MPI_Request* r),
     (++live.requests, next(in, m, s, out, n, at, t, c, r)))
WRAP(MPI_Ireduce, (const void* in, void* out, int n, MPI_Datatype t, MPI_Op op, int root, MPI_Comm c, MPI_Request* r),
     (++live.requests, next(in, out, n, t, op, root, c, r)))
WRAP(MPI_Iallreduce, (const void* in, void* out, int n, MPI_Datatype t, MPI_Op op, MPI_Comm c, MPI_Request* r),
     (++live.requests, next(in, out, n, t, op, c, r)))
WRAP(MPI_Ireduce_scatter, (const void* in, void* out, const int* n, MPI_Datatype t, MPI_Op op, MPI_Comm c,
                           MPI_Request* r),
     (++live.requests, next(in, out, n, t, op, c, r)))

WRAP(MPI_Request_free, (MPI_Request* r), ending(r, 1, [&] { return next(r); }))
WRAP(MPI_Test, (MPI_Request* r, int* done, MPI_Status* s), ending(r, 1, [&] { return next(r, done, s); }))
WRAP(MPI_Wait, (MPI_Request* r, MPI_Status* s), ending(r, 1, [&] { return next(r, s); }))
WRAP(MPI_Testall, (int n, MPI_Request* r, int* done, MPI_Status* s),
     (note_poll(), ending(r, n, [&] { return next(n, r, done, s); })))
WRAP(MPI_Testany, (int n, MPI_Request* r, int* at, int* done, MPI_Status* s),
     ending(r, n, [&] { return next(n, r, at, done, s); }))
// clang-format on

namespace loopcast::tests {

Handles live_handles() {
  return live;
}

void watching(const Watch& given, const std::function<void()>& action) {
  watch = &given;
  try {
    action();
  } catch (...) {
    watch = nullptr;
    throw;
  }
  watch = nullptr;
}

}  // namespace loopcast::tests
