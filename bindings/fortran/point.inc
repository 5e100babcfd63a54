    ! The body of `loopcast_point`, for a pointer `values` of the type ELEMENT.
    type(loopcast_box), intent(in) :: box
    ELEMENT, pointer, intent(inout) :: values(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    abstract interface
      integer(c_int) function for_element(box, values) bind(C)
        import
        type(loopcast_box), intent(in) :: box
        ELEMENT, pointer, intent(inout) :: values(..)
      end function
    end interface
    procedure(for_element), pointer :: point
    call c_f_procpointer(pointing(), point)
    call report(point(box, values), stat, errmsg)
#undef ELEMENT
