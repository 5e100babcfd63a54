// A library for LD_PRELOAD that makes MPI as unhelpful as its standard allows. No send ends before its receive is
// posted, and ranks stall at random. At the end each rank prints how many sends it has changed.

#include <mpi.h>

#include <chrono>
#include <cstdio>
#include <random>
#include <thread>

namespace {

long sends = 0;

/// Once in `rarity` times, sleeps for up to a millisecond.
void stall(unsigned rarity) {
  static std::minstd_rand random(std::random_device{}());
  if (random() % rarity == 0) std::this_thread::sleep_for(std::chrono::microseconds(random() % 1000));
}

void note_send() {
  ++sends;
  stall(16);
}

}  // namespace

extern "C" {

int MPI_Send(const void* data, int count, MPI_Datatype type, int to, int tag, MPI_Comm communicator) {
  note_send();
  return PMPI_Ssend(data, count, type, to, tag, communicator);
}

int MPI_Isend(const void* data, int count, MPI_Datatype type, int to, int tag, MPI_Comm communicator,
              MPI_Request* request) {
  note_send();
  return PMPI_Issend(data, count, type, to, tag, communicator, request);
}

int MPI_Send_init(const void* data, int count, MPI_Datatype type, int to, int tag, MPI_Comm communicator,
                  MPI_Request* request) {
  note_send();
  return PMPI_Ssend_init(data, count, type, to, tag, communicator, request);
}

int MPI_Irecv(void* data, int count, MPI_Datatype type, int from, int tag, MPI_Comm communicator,
              MPI_Request* request) {
  stall(16);
  return PMPI_Irecv(data, count, type, from, tag, communicator, request);
}

int MPI_Start(MPI_Request* request) {
  stall(16);
  return PMPI_Start(request);
}

int MPI_Testall(int count, MPI_Request* requests, int* is_done, MPI_Status* statuses) {
  stall(1024);
  return PMPI_Testall(count, requests, is_done, statuses);
}

int MPI_Finalize() {
  std::printf("%ld sends were made synchronous\n", sends);
  std::fflush(stdout);
  return PMPI_Finalize();
}

}  // extern "C"
