!> The convention of `stat` and `errmsg`, and text to and from the library.
module loopcast_errors
  use, intrinsic :: iso_c_binding, only: c_char, c_int, c_null_char, c_size_t
  implicit none
  private
  public :: report, last_text, c_text, c_list

  !> The values of `stat`, beside 0. After bad input no array has changed.
  integer, parameter, public :: loopcast_bad_input = 2, loopcast_failure = 3

  interface
    integer(c_size_t) function text_length() bind(C, name="loopcast_fortran_text_length")
      import
    end function
    subroutine copy_text(to) bind(C, name="loopcast_fortran_copy_text")
      import
      character(kind=c_char), intent(out) :: to(*)
    end subroutine
  end interface

contains

  !> The message of the last failure, or the text that was last asked for.
  function last_text() result(text)
    character(:), allocatable :: text
    integer(c_size_t) :: length
    length = text_length()
    allocate (character(length) :: text)
    call copy_text(text)
  end function

  !> As C ends it, without its trailing blanks. It is empty if it is absent.
  pure function c_text(text) result(ended)
    character(*), intent(in), optional :: text
    character(:), allocatable :: ended
    ended = c_null_char
    if (present(text)) ended = trim(text)//c_null_char
  end function

  !> Those that are not blank, one after another, and then an empty one.
  pure function c_list(texts) result(ended)
    character(*), intent(in), optional :: texts(:)
    character(:), allocatable :: ended
    integer :: k
    ended = c_null_char
    if (.not. present(texts)) return
    do k = size(texts), 1, -1
      if (texts(k) /= "") ended = trim(texts(k))//c_null_char//ended
    end do
  end function

  !> As with `allocate`: a failure stops the program unless there is a `stat`, and success leaves `errmsg` alone.
  subroutine report(status, stat, errmsg)
    integer(c_int), intent(in) :: status
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    character(:), allocatable :: message
    if (present(stat)) stat = status
    if (status == 0) return
    message = last_text()
    if (present(errmsg)) errmsg = message
    if (.not. present(stat)) error stop "loopcast: "//message
  end subroutine

end module
